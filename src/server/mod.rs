//! A network's HTTP routes.

use std::fmt;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;

use crate::graph::Network;
use crate::live::{Address, Edge};
use crate::telemetry::{Metrics, Prometheus};

/// Serves `network`'s metrics at `http://ADDRESS/metrics` until the network is dropped, and returns
/// the address. Port 0 picks a free one, and a port alone is on 127.0.0.1.
///
/// The figures go to a recorder of this network's own, so the global one is left to you.
///
/// ```
/// # let mut network = wirepace::Network::builder().build()?;
/// let address = wirepace::serve(&mut network, "127.0.0.1:0")?;
/// println!("http://{address}/metrics");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn serve(network: &mut Network, address: impl fmt::Display) -> io::Result<SocketAddr> {
    let address = Address::new(address);
    let listener = TcpListener::bind(address.resolve()?);
    let listener = listener.map_err(|error| address.explain("serve HTTP on", &error))?;
    listener.set_nonblocking(true)?;
    let bound = listener.local_addr()?;

    let prometheus = Arc::new(Prometheus::new());
    let edge = Edge::start("wirepace-http")?;
    let listener = {
        let _runtime = edge.runtime().enter();
        tokio::net::TcpListener::from_std(listener)?
    };
    Metrics::alone(prometheus.clone()).attach(network)?;
    let routes = Router::new()
        .route("/", get(async || "wirepace is running. Its metrics are at /metrics.\n"))
        .route("/metrics", get(metrics))
        .with_state(prometheus);
    edge.runtime().spawn(axum::serve(listener, routes).into_future());
    network.keep(edge);
    Ok(bound)
}

async fn metrics(State(prometheus): State<Arc<Prometheus>>) -> impl IntoResponse {
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], prometheus.render())
}
