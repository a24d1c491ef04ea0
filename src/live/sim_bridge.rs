//! Real TCP clients of a simulated server.

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, io};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, mpsc};

use super::Address;
use super::closing::TcpEnd;
use super::io_thread::IoThread;
use super::join::{Joinable, join};
use crate::sim::{self, Sim, ToIpAddr};
use crate::transport::SendQueue;

/// Further clients wait to be accepted.
const MAX_CLIENTS: usize = 1000;
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

impl Sim<'_> {
    /// Listens on a real address, and connects each client from `host` to `server` over the model's TCP.
    /// Returns where it listens: port 0 picks a free one, and a port alone is on 127.0.0.1.
    ///
    /// The bridge is `host`'s program, and needs a [paced clock](sim::Builder::clock). A client whose server
    /// cannot be reached is reset, with a warning in the report.
    ///
    /// ```no_run
    /// # let mut sim = wirepace::sim::Builder::new().clock(wirepace::Clock::paced()).build();
    /// sim.bridge("laptop", "127.0.0.1:8080", "server:80")?;
    /// sim.run_for(std::time::Duration::from_secs(60))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn bridge(
        &mut self,
        host: impl ToIpAddr,
        listen: impl fmt::Display,
        server: &str,
    ) -> io::Result<SocketAddr> {
        let listen = Address::new(listen);
        let listener = std::net::TcpListener::bind(listen.resolve()?)
            .map_err(|e| listen.explain("listen on", &e))?;
        listener.set_nonblocking(true)?;
        let (address, thread) = (listener.local_addr()?, IoThread::start("wirepace-bridge")?);
        let (accepted, clients) = mpsc::channel(1);
        let entered = thread.runtime().enter();
        tokio::spawn(accept(TcpListener::from_std(listener)?, accepted));
        drop(entered);

        self.needs_pacing = Some("a bridge");
        let shared = Rc::new((Mutex::new(clients), server.to_owned(), thread));
        self.host(host, move || {
            let shared = shared.clone();
            async move { serve(&mut *shared.0.lock().await, &shared.1).await }
        });
        Ok(address)
    }
}

async fn accept(listener: TcpListener, accepted: mpsc::Sender<io::Result<TcpStream>>) {
    while let Ok(place) = accepted.reserve().await {
        let client = listener.accept().await.map(|(client, _)| client);
        let has_failed = client.is_err();
        place.send(client);
        if has_failed {
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
    }
}

/// The connections are not spawned, since only a program's own future is woken at once by another thread.
async fn serve(clients: &mut mpsc::Receiver<io::Result<TcpStream>>, server: &str) -> sim::Result {
    // A misspelt name fails the run at its start.
    drop(sim::net::lookup_host(server).await?);
    let mut open = FuturesUnordered::new();
    loop {
        tokio::select! {
            biased;
            Some(()) = open.next() => {}
            Some(client) = clients.recv(), if open.len() < MAX_CLIENTS => match client {
                Ok(client) => open.push(carry(client, server)),
                Err(error) => sim::warn(format!("it cannot accept a real client: {error}")),
            },
            else => return Ok(()),
        }
    }
}

async fn carry(client: TcpStream, server: &str) {
    // However this ends early, the client must not take that for a clean end.
    client.set_abortive();
    match sim::net::TcpStream::connect(server).await {
        Ok(stream) => {
            _ = (client.set_nodelay(true), stream.set_nodelay(true));
            join(&client, &stream).await;
        }
        Err(error) => {
            sim::warn(format!("a real client was reset, since `{server}` failed: {error}"))
        }
    }
}

impl TcpEnd for sim::net::TcpStream {
    fn poll_readable(&self, cx: &mut Context) -> Poll<io::Result<()>> {
        self.poll_read_ready(cx)
    }

    fn try_read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        Self::try_read(self, buffer)
    }

    fn finish(&self) -> io::Result<()> {
        self.resets_on_drop.store(false, Ordering::Relaxed);
        self.stream.shutdown();
        Ok(())
    }

    fn set_abortive(&self) {
        _ = self.set_zero_linger();
    }

    fn send_queue(&self) -> SendQueue {
        self.stream.send_queue()
    }
}

impl Joinable for sim::net::TcpStream {
    fn poll_writable(&self, cx: &mut Context) -> Poll<io::Result<()>> {
        self.poll_write_ready(cx)
    }

    fn try_write(&self, data: &[u8]) -> io::Result<usize> {
        Self::try_write(self, data)
    }
}
