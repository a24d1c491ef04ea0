//! Which user of this machine is at the other end of a connection.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

/// An extension of each request.
#[derive(Clone)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only Linux tells"))]
pub(super) struct Peer {
    /// Its address, and the server's.
    ends: Option<[SocketAddr; 2]>,
    is_own_user: Arc<OnceLock<bool>>,
}

impl Peer {
    pub fn of(stream: &tokio::net::TcpStream) -> Self {
        let canonical = |end: SocketAddr| SocketAddr::new(end.ip().to_canonical(), end.port());
        let ends = stream.peer_addr().ok().zip(stream.local_addr().ok());
        Self {
            ends: ends.map(|(peer, own)| [peer, own].map(canonical)),
            is_own_user: Arc::default(),
        }
    }

    /// Whether its socket is root's, this process's user's, or that of the user who called sudo.
    #[cfg(target_os = "linux")]
    pub fn is_own_user(&self) -> bool {
        use crate::live::{caller::Caller, socket_table::tcp_sockets};

        *self.is_own_user.get_or_init(|| {
            // A read of the table can miss a row while others come and go.
            let find = |_| tcp_sockets().find(|row| Some(row.ends) == self.ends);
            let owner = (0..3).find_map(find).and_then(|row| row.owner);
            owner.is_some_and(|user| user == 0 || Caller::own_users().contains(&user))
        })
    }

    /// Other systems do not tell.
    #[cfg(not(target_os = "linux"))]
    pub fn is_own_user(&self) -> bool {
        true
    }
}
