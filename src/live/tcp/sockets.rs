//! Where a bridge's real connections come from: accepting clients, or connecting to the server.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;

use super::budget::Pool;
use super::carrier::{Carrier, MAX_READ, Orders, Shared, Socket};
use super::connection::Key;
use super::dial::{Spare, dial};
use super::listening::Listening;
use crate::graph::Inlet;
use crate::live::bridge::{BridgeConfig, Mode};
use crate::live::io_thread::IoThread;
use crate::live::upstream::Upstream;
use crate::packet::SegmentKind;
use crate::units::Size;

pub(super) struct Sockets {
    end: End,
    shared: Shared,
    io_thread: Arc<IoThread>,
}

enum End {
    Listening(Listening),
    Connecting(Arc<Upstream>),
}

impl Sockets {
    pub fn open(config: &BridgeConfig, segment: Size, inlet: Inlet) -> io::Result<Self> {
        let io_thread = config.siblings.io_thread("wirepace-tcp")?;
        let segment = segment.as_bytes().min(MAX_READ as u64) as usize;
        let shared =
            Shared { inlet: inlet.clone(), pool: Pool::default(), segment, totals: Arc::default() };
        let end = match config.side {
            Mode::Connect => End::Connecting(Upstream::open(config, inlet)?.into()),
            Mode::Listen => End::Listening(Listening::open(
                config,
                shared.clone(),
                io_thread.runtime().clone(),
            )?),
        };
        Ok(Self { end, shared, io_thread })
    }

    pub fn local_addr(&self) -> Option<SocketAddr> {
        match &self.end {
            End::Listening(listening) => Some(listening.addresses[0]),
            End::Connecting(_) => None,
        }
    }

    #[cfg(feature = "http")]
    pub fn totals(&self) -> [u64; 2] {
        self.shared.totals.each_ref().map(|total| total.load(std::sync::atomic::Ordering::Relaxed))
    }

    /// See [`Listening::listeners_for`].
    pub fn listeners_for(&self, refuses: bool) -> io::Result<Vec<TcpListener>> {
        match &self.end {
            End::Listening(listening) => listening.listeners_for(refuses),
            End::Connecting(_) => Ok(Vec::new()),
        }
    }

    pub fn set_refusing(&mut self, refuses: bool, listeners: Vec<TcpListener>) {
        if let End::Listening(listening) = &mut self.end {
            listening.set_refusing(refuses, listeners);
        }
    }

    /// Starts to connect to the server. What is written meanwhile waits.
    pub fn connect(&self, key: Key, spare: Option<Spare>) -> Option<Socket> {
        let End::Connecting(upstream) = &self.end else { return None };
        let (socket, orders) = Socket::new(None);
        let (upstream, carrier) = (upstream.clone(), Carrier { shared: self.shared.clone(), key });
        self.io_thread.runtime().spawn(async move {
            spare.iter().for_each(Spare::release);
            let connected = tokio::select! {
                connected = dial(&upstream, &carrier.shared.inlet) => connected,
                () = abandoned(&orders) => return,
            };
            match connected {
                Some(stream) => carrier.carry(stream, orders).await,
                None => carrier.signal(SegmentKind::Reset),
            }
        });
        Some(socket)
    }
}

/// Ends if the model ends a connection that the server is slow to accept.
async fn abandoned(orders: &Orders) {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        if orders.are_cancelled() {
            return;
        }
    }
}
