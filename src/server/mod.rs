//! A network's HTTP routes.

mod api;
mod connections;
mod guard;
mod page;

use std::fmt;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;

use crate::graph::{Network, Target};
use crate::live::Address;
use crate::telemetry::{Board, Metrics, Prometheus};
use crate::units::Time;
use connections::Service;
use guard::Guard;

/// Serves `network` over HTTP until it is dropped, and returns the address; see [`Server`].
///
/// ```
/// # let mut network = wirepace::Network::builder().build()?;
/// let address = wirepace::serve(&mut network, "127.0.0.1:0")?;
/// println!("http://{address}/metrics");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn serve(network: &mut Network, address: impl fmt::Display) -> io::Result<SocketAddr> {
    Server::new(address).attach(network)
}

/// A network's live page at `/`, its metrics at `/metrics`, and its control under `/api`. `docs/control.md` has the routes.
///
/// The figures go to a recorder of this network's own, so the global one is left to you.
pub struct Server {
    address: Address,
    token: Option<String>,
    nodes: Vec<Target>,
    linger: Time,
}

impl Server {
    /// Port 0 picks a free one, and a port alone is on 127.0.0.1.
    pub fn new(address: impl fmt::Display) -> Self {
        Self { address: Address::new(address), token: None, nodes: Vec::new(), linger: Time::ZERO }
    }

    /// Has `/api` need `Authorization: Bearer TOKEN`. With no token, it answers only on loopback.
    #[must_use]
    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    /// Chooses the nodes that export metrics, as [`Metrics::nodes`] does.
    #[must_use]
    pub fn metrics_of<T: Into<Target>>(mut self, nodes: impl IntoIterator<Item = T>) -> Self {
        self.nodes.extend(nodes.into_iter().map(T::into));
        self
    }

    /// Has the last figures served for so much longer, for a last scrape. Dropping a network that has
    /// run then blocks for that time.
    #[must_use]
    pub fn linger(self, linger: Time) -> Self {
        Self { linger, ..self }
    }

    /// Serves `network` until it is dropped, and returns the address.
    pub fn attach(self, network: &mut Network) -> io::Result<SocketAddr> {
        let is_fit = |token: &str| !token.is_empty() && token.bytes().all(|b| b.is_ascii_graphic());
        if !self.token.as_deref().is_none_or(is_fit) {
            let cause = "the token must be ASCII letters, digits and signs, with no space";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, cause));
        }
        let listener = TcpListener::bind(self.address.resolve()?);
        let listener = listener.map_err(|error| self.address.explain("serve HTTP on", &error))?;
        let bound = listener.local_addr()?;

        let (prometheus, board) = (Arc::new(Prometheus::new()), Arc::new(Board::new(network)));
        let (posted_to, asked) = (board.clone(), board.clone());
        Metrics::alone(prometheus.clone(), move |report| posted_to.post(report))
            .nodes(self.nodes)
            .attach(network)?;
        let guard =
            Guard { token: self.token, is_loopback: bound.ip().to_canonical().is_loopback() };
        let routes = Router::new()
            .route("/metrics", get(metrics))
            .with_state(prometheus)
            .merge(page::files())
            .nest(
                "/api",
                guard.protect(
                    api::routes(network.handle(), board.clone()).merge(page::figures(board)),
                ),
            )
            .fallback(api::no_such_route);
        let linger =
            move || if asked.report().run().has_ended() { self.linger } else { Time::ZERO };
        network.keep(Service::start(listener, routes, linger)?);
        Ok(bound)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("address", &self.address).finish_non_exhaustive()
    }
}

async fn metrics(State(prometheus): State<Arc<Prometheus>>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], prometheus.render())
}
