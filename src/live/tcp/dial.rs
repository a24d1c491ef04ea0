//! Connecting to the server, by whichever of its addresses answers (RFC 8305).

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use socket2::Socket;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::engine::lock;
use crate::graph::Inlet;
use crate::live::descriptors::{self, leave_headroom};
use crate::live::upstream::Upstream;

/// How long one address has before the next is tried beside it: RFC 8305, section 5.
const ATTEMPT_DELAY: Duration = Duration::from_millis(250);
/// The system itself gives up only after minutes.
const SILENCE_TO_TELL: Duration = Duration::from_secs(5);
/// How long a refused client waits for a new lookup, which then goes on for later clients.
const LOOKUP_PATIENCE: Duration = Duration::from_secs(1);
const DESCRIPTOR_RETRY: Duration = Duration::from_millis(10);

/// A file descriptor that is set aside as a client is accepted, for its connection to the server.
/// Without it, accepted clients could take every descriptor, and none would get through.
#[derive(Clone)]
pub(super) struct Spare(Arc<Mutex<Option<Socket>>>);

impl Spare {
    /// It succeeds only if one more is left besides, for the client itself.
    pub fn set_aside(any: &Socket) -> io::Result<Self> {
        let spare = any.try_clone()?;
        leave_headroom(any.try_clone()?)?;
        Ok(Self(Arc::new(Some(spare).into())))
    }

    pub fn release(&self) {
        lock(&self.0).take();
    }
}

/// `None` if every address has failed, those of a new lookup too. That is then counted.
pub(super) async fn dial(upstream: &Arc<Upstream>, inlet: &Inlet) -> Option<TcpStream> {
    let (mut attempts, mut tried, mut failures) = (JoinSet::new(), Vec::new(), Vec::new());
    let (mut lookup, mut has_looked_up) = (pin!(upstream.refresh(Instant::now())), false);
    let has_address = upstream.next(&[]).is_some();
    let (mut silence, mut has_told) = (pin!(sleep(SILENCE_TO_TELL)), false);
    loop {
        let next = upstream.next(&tried);
        if let Some(address) = next {
            tried.push(address);
            attempts.spawn(connect(address, inlet.clone()));
        } else if attempts.is_empty() && has_looked_up {
            upstream.count_failure(1, &failures);
            return None;
        }
        tokio::select! {
            Some(Ok((address, outcome))) = attempts.join_next() => match outcome {
                Ok(stream) => {
                    upstream.prefer(address);
                    return Some(stream);
                }
                Err(error) => failures.push((address, error)),
            },
            () = sleep(ATTEMPT_DELAY), if next.is_some() => {}
            () = &mut lookup, if next.is_none() && !has_looked_up => has_looked_up = true,
            () = sleep(LOOKUP_PATIENCE), if attempts.is_empty() && has_address => has_looked_up = true,
            () = &mut silence, if !has_told => {
                has_told = true;
                upstream.warn(format_args!("no answer in {SILENCE_TO_TELL:?}"));
            }
            else => return None,
        }
    }
}

async fn connect(address: SocketAddr, inlet: Inlet) -> (SocketAddr, io::Result<TcpStream>) {
    loop {
        match TcpStream::connect(address).await {
            Err(error) if descriptors::are_exhausted(&error) => {
                inlet.warn(format_args!("clients wait: {error}; {}", descriptors::REMEDY));
                sleep(DESCRIPTOR_RETRY).await;
            }
            outcome => return (address, outcome),
        }
    }
}
