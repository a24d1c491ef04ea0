//! What a shell's or a lab's programs are told of the run that they are in.

use std::net::SocketAddr;

use super::caller::Caller;

/// The user that a run's programs run as, and the address and token of its control API.
#[derive(Debug, Clone, Default)]
pub struct Control {
    /// Under sudo.
    pub caller: Option<Caller>,
    /// Where the run serves. That port of each namespace's loopback leads there, past the network.
    pub http: Option<SocketAddr>,
    /// What `/api` needs.
    pub token: Option<String>,
}

impl Control {
    /// Those that `wirepace ctl` reads.
    pub(super) fn variables(&self) -> impl Iterator<Item = (&'static str, String)> {
        let http =
            self.http.map(|address| ("WIREPACE_HTTP", format!("127.0.0.1:{}", address.port())));
        http.into_iter().chain(self.token.clone().map(|token| ("WIREPACE_TOKEN", token)))
    }
}
