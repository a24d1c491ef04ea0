//! A live page, Prometheus metrics and control, over HTTP. <span class="stab portability">feature <code>server</code></span>
//!
//! [`serve`] is the one line that does it. A [`Server`] also takes a token for its control routes, and can
//! serve [your own metrics](Server::global_recorder) beside the network's.

mod api;
mod connections;
mod guard;
mod page;
mod peer;
pub(crate) mod runs;
mod scrapes;
pub(crate) mod toxiproxy;

use std::fmt;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use crate::graph::{Network, Target};
use crate::live::Address;
use crate::telemetry::{Board, Metrics, Prometheus};
use crate::units::Time;
use connections::Service;
use guard::Guard;
use scrapes::Scrapes;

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
/// The figures go to a recorder of this network's own. The global one is left to you, unless you ask for
/// [`global_recorder`](Self::global_recorder).
pub struct Server {
    address: Address,
    token: Option<String>,
    nodes: Vec<Target>,
    linger: Time,
    serves_global: bool,
}

impl Server {
    /// Port 0 picks a free one, and a port alone is on 127.0.0.1.
    pub fn new(address: impl fmt::Display) -> Self {
        Self {
            address: Address::new(address),
            token: None,
            nodes: Vec::new(),
            linger: Time::ZERO,
            serves_global: false,
        }
    }

    /// Has `/api` need `Authorization: Bearer TOKEN`. With no token, it answers only on loopback, and on
    /// Linux only this process's user and root.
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

    /// Serves your own metrics too: what `counter!`, `gauge!` and `histogram!` record, on any thread.
    ///
    /// [`attach`](Self::attach) then installs the process's global recorder, which all such servers share,
    /// and fails if some other is installed. What was recorded before that is lost.
    ///
    /// ```
    /// # use wirepace::prelude::*;
    /// # let mut network = Network::builder().build()?;
    /// Server::new("127.0.0.1:0").global_recorder().attach(&mut network)?;
    /// wirepace::metrics::counter!("requests_total").increment(1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn global_recorder(self) -> Self {
        Self { serves_global: true, ..self }
    }

    /// Has the last figures served for so much longer, for a last scrape. Dropping a network that has
    /// run then blocks for that time. Whatever this is, it waits for a scrape that is due within 3 s.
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
        let global = self.serves_global.then(Prometheus::global).transpose()?;
        let listener = connections::listen(&self.address)?;
        let bound = listener.local_addr()?;

        if network.has_live_node() {
            network.watch_conversations();
        }
        let (prometheus, board) = (Arc::new(Prometheus::new()), Board::attach(network));
        let (posted_to, asked) = (board.clone(), board.clone());
        let has_ended = move || asked.report().run().has_ended();
        Metrics::alone(prometheus.clone(), move |report| posted_to.post(report))
            .nodes(self.nodes)
            .attach(network)?;
        let guard =
            Guard { token: self.token, is_loopback: bound.ip().to_canonical().is_loopback() };
        let (recorders, scrapes) =
            (Vec::from_iter(global.into_iter().chain([prometheus])), Arc::<Scrapes>::default());
        let (scraped, is_last) = (scrapes.clone(), has_ended.clone());
        let metrics = move || {
            scraped.note(is_last());
            std::future::ready(as_metrics(
                recorders.iter().map(|recorder| recorder.render()).collect(),
            ))
        };
        let routes = Router::new()
            .route("/metrics", get(metrics))
            .merge(page::files())
            .nest(
                "/api",
                guard.protect(
                    api::routes(network.handle(), board.clone())
                        .merge(page::figures(network.handle(), board)),
                ),
            )
            .fallback(api::no_such_route);
        let linger = move || {
            if has_ended() {
                std::thread::sleep(self.linger.into());
                scrapes.wait_for_next();
            }
        };

        let service = Service::start(listener, routes, linger)?;
        if let Err(error) = runs::announce(bound, service.io_thread.runtime()) {
            network
                .handle()
                .warn(format!("`wirepace ctl` will find this run only with --http: {error}"));
        }
        network.keep(service);
        Ok(bound)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("address", &self.address).finish_non_exhaustive()
    }
}

fn as_metrics(text: String) -> Response {
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response()
}
