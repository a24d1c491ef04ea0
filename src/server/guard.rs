//! Who may use `/api`.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use subtle::ConstantTimeEq;

use super::api::Refusal;
use super::peer::Peer;

pub(super) struct Guard {
    pub token: Option<String>,
    pub is_loopback: bool,
}

impl Guard {
    pub fn protect(self, routes: Router) -> Router {
        routes.layer(from_fn_with_state(Arc::new(self), admit))
    }

    fn check(&self, headers: &HeaderMap, peer: Option<&Peer>) -> Result<(), Refusal> {
        let header = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
        let (host, forbid) =
            (header(HOST), |cause| Err(Refusal::new(StatusCode::FORBIDDEN, cause)));
        let is_own = |origin: &str| {
            let authority = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
            authority
                .zip(host)
                .is_some_and(|(authority, host)| authority.eq_ignore_ascii_case(host))
        };
        if !header(ORIGIN).is_none_or(is_own) {
            return forbid("a page from another origin cannot use this");
        }
        let given = header(AUTHORIZATION).and_then(|value| value.split_once(' '));
        let given = given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        match (&self.token, given.map_or("", |(_, given)| given.trim())) {
            (Some(token), given) if given.as_bytes().ct_eq(token.as_bytes()).into() => Ok(()),
            (Some(_), "") => {
                Err(Refusal::new(StatusCode::UNAUTHORIZED, "this needs the run's token"))
            }
            (Some(_), _) => Err(Refusal::new(StatusCode::UNAUTHORIZED, "the token is wrong")),
            (None, _) if !self.is_loopback => {
                forbid("this is closed: off loopback it needs a token, and the run has none")
            }
            // A page can point a name of its own at this machine, and is then of the same origin.
            (None, _) if !host.is_none_or(is_this_machine) => {
                forbid("the Host must be localhost or a loopback address")
            }
            (None, _) if !peer.is_some_and(Peer::is_own_user) => Err(Refusal::new(
                StatusCode::UNAUTHORIZED,
                "this run is another user's, and was started with no token to share",
            )),
            (None, _) => Ok(()),
        }
    }
}

fn is_this_machine(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback())
    })
}

async fn admit(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    guard.check(request.headers(), request.extensions().get())?;
    Ok(next.run(request).await)
}
