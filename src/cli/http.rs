//! Serving a run over HTTP, as its flags ask.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use crate::{Metrics, Network, Server};

use crate::cli::console::{tell, warn};
use crate::cli::failure::Failure;
use crate::cli::flags::RunFlags;

pub const DEFAULT_ADDRESS: &str = "127.0.0.1:9464";

/// With no `--http`, it serves only if that `is_usual`. Returns where, and the token.
pub fn start(
    network: &mut Network,
    flags: &RunFlags,
    is_usual: bool,
    quiet: bool,
) -> Result<Option<(SocketAddr, Option<String>)>, Failure> {
    let notice = |text: String| _ = (!quiet).then(|| tell(text));
    let asked = flags
        .http
        .as_ref()
        .map(|address| address.resolve())
        .transpose()
        .map_err(Failure::bad_input)?;
    let is_open = asked.is_some_and(|address| !address.ip().to_canonical().is_loopback());
    let made = (is_open && flags.token.is_none()).then(random_token).transpose()?;
    let mut serve = |address: &str| -> io::Result<_> {
        let token = flags.token.iter().chain(&made);
        let server = Server::new(address)
            .metrics_of(&flags.metrics_of)
            .linger(flags.linger.unwrap_or_default());
        token.fold(server, Server::token).attach(network)
    };
    let served = match asked {
        Some(address) => serve(&address.to_string()),
        None if is_usual || flags.linger.is_some() => serve(DEFAULT_ADDRESS).or_else(|error| {
            if error.kind() != ErrorKind::AddrInUse {
                return Err(error);
            }
            notice(format!("{DEFAULT_ADDRESS} is in use, so this serves on a free port."));
            serve("127.0.0.1:0")
        }),
        None if flags.metrics_of.is_empty() => {
            // One from the environment is meant for whichever runs do serve.
            if flags.token.is_some() && flags.token != std::env::var("WIREPACE_TOKEN").ok() {
                warn("--token has no effect, since this run serves nothing; add --http or --paced");
            }
            return Ok(None);
        }
        None => return Err(Failure::bad_input("--metrics-of needs --http, or a paced run")),
    };
    let served = served.map_err(Failure::bad_input)?;
    notice(format!("Watch it at http://{served}/ (Prometheus: /metrics)"));
    if flags.metrics_of.is_empty() && network.node_count() > Metrics::DEFAULT_NODES {
        let (count, most) = (network.node_count(), Metrics::DEFAULT_NODES);
        warn(format_args!(
            "only the first {most} of {count} nodes export metrics; choose them with --metrics-of"
        ));
    }
    if let Some(token) = &made {
        tell(format_args!("Token for /api: {token}"));
    }
    Ok(Some((served, made.or(flags.token.clone()))))
}

fn random_token() -> Result<String, Failure> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes)
        .map_err(|error| Failure::while_running(format!("cannot make a token: {error}")))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}
