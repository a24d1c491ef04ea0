//! Accepting connections: so many at once, and none that dawdles.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};

use super::peer::Peer;
use crate::live::{Address, IoThread};

const MAX_CONNECTIONS: u32 = 256;
/// For a request's head to come, which also ends an idle connection.
const HEAD_PATIENCE: Duration = Duration::from_secs(20);
/// A connection is then closed after its present answer, or cut off if that takes as long again.
const LIFETIME: Duration = Duration::from_secs(120);
/// For answers that are under way when the network is dropped, such as that to a stop, and a page's last figures.
const LAST_WORDS: Duration = Duration::from_secs(2);

pub(super) fn listen(address: &Address) -> io::Result<std::net::TcpListener> {
    let listener = std::net::TcpListener::bind(address.resolve()?);
    listener.map_err(|error| address.explain("serve HTTP on", &error))
}

pub(super) struct Service {
    linger: Box<dyn Fn() + Send>,
    closing: watch::Sender<()>,
    closed: std::sync::mpsc::Receiver<()>,
    pub io_thread: IoThread,
}

impl Service {
    /// When it is dropped, it goes on until `linger` returns.
    pub fn start(
        listener: std::net::TcpListener,
        routes: Router,
        linger: impl Fn() + Send + 'static,
    ) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        let io_thread = IoThread::start("wirepace-http")?;
        let listener = {
            let _runtime = io_thread.runtime().enter();
            TcpListener::from_std(listener)?
        };
        let ((closing, mut close), (done, closed)) =
            (watch::channel(()), std::sync::mpsc::channel());
        io_thread.runtime().spawn(async move {
            let places = Arc::new(Semaphore::new(MAX_CONNECTIONS as usize));
            tokio::select! {
                _ = accept(listener, routes, &places, close.clone()) => {}
                _ = close.changed() => {}
            }
            _ = places.acquire_many(MAX_CONNECTIONS).await;
            _ = done.send(());
        });
        Ok(Self { linger: Box::new(linger), closing, closed, io_thread })
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            (self.linger)();
        }
        _ = self.closing.send(());
        _ = self.closed.recv_timeout(LAST_WORDS);
    }
}

async fn accept(
    listener: TcpListener,
    routes: Router,
    places: &Arc<Semaphore>,
    close: watch::Receiver<()>,
) {
    while let Ok(place) = places.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                let conversation = converse(stream, routes.clone(), close.clone());
                tokio::spawn(
                    async move { (timeout(LIFETIME * 2, conversation).await, drop(place)) },
                );
            }
            // Most likely no file descriptor is free.
            Err(_) => sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn converse(stream: TcpStream, routes: Router, mut close: watch::Receiver<()>) {
    _ = stream.set_nodelay(true);
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEAD_PATIENCE).max_buf_size(64 << 10);
    let (peer, routes) = (Peer::of(&stream), TowerToHyperService::new(routes));
    let serve = service_fn(move |mut request| {
        request.extensions_mut().insert(peer.clone());
        routes.call(request)
    });
    let connection = http.serve_connection(TokioIo::new(stream), serve);
    let mut connection = std::pin::pin!(connection);
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = timeout(LIFETIME, close.changed()) => connection.as_mut().graceful_shutdown(),
    }
    _ = connection.await;
}
