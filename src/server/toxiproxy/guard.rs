//! Keeping web pages away from the API, which has no password.

use std::net::{IpAddr, SocketAddr};

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{CONTENT_TYPE, HOST, ORIGIN, USER_AGENT};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};

use crate::live::Address;

/// No one can register a name under these, and so no web page can have one.
const PRIVATE_SUFFIXES: [&str; 4] = [".localhost", ".localdomain", ".internal", ".local"];

#[derive(Clone)]
pub(super) struct Guard {
    /// The name that the server was told to listen on, if that is on loopback. Elsewhere clients may know it
    /// by any name.
    loopback_name: Option<String>,
}

impl Guard {
    pub fn new(given: &Address, bound: SocketAddr) -> Self {
        let name = || name_in(&given.to_string()).unwrap_or_default();
        Self { loopback_name: bound.ip().to_canonical().is_loopback().then(name) }
    }

    pub fn protect(self, routes: Router) -> Router {
        routes.layer(from_fn_with_state(self, admit))
    }

    fn refusal(&self, headers: &HeaderMap) -> Option<&'static str> {
        let header = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
        // A page can point a name of its own at this machine. A container's name has no dot.
        let is_foreign = |(host, own): (&str, &String)| {
            !name_in(host).is_some_and(|name| {
                name == *own
                    || !name.contains('.')
                    || name.parse::<IpAddr>().is_ok()
                    || PRIVATE_SUFFIXES.iter().any(|suffix| name.ends_with(suffix))
            })
        };
        if header(USER_AGENT).is_some_and(|agent| agent.starts_with("Mozilla/")) {
            Some("User agent not allowed\n")
        } else if headers.contains_key(ORIGIN) {
            Some("Origin not allowed: a web page cannot use this\n")
        } else if header(HOST).zip(self.loopback_name.as_ref()).is_some_and(is_foreign) {
            Some(
                "Host not allowed: on loopback it must be an address, a local name or that of -host\n",
            )
        } else {
            None
        }
    }
}

fn name_in(authority: &str) -> Option<String> {
    Some(
        authority
            .parse::<Authority>()
            .ok()?
            .host()
            .trim_matches(['[', ']', '.'])
            .to_ascii_lowercase(),
    )
}

async fn admit(State(guard): State<Guard>, request: Request, next: Next) -> Response {
    match guard.refusal(request.headers()) {
        Some(cause) => {
            (StatusCode::FORBIDDEN, [(CONTENT_TYPE, "text/plain; charset=utf-8")], cause)
                .into_response()
        }
        None => next.run(request).await,
    }
}
