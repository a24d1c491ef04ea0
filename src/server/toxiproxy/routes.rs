//! The API's routes and statuses.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::body::to_bytes;
use axum::extract::{FromRequestParts, Path, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter};
use serde_json::{Value as Json, json};
use tokio::time::timeout;

use super::MAX_BODY_BYTES;
use super::error::ApiError;
use super::json::read;
use super::proxies::Proxies;
use super::toxic::Toxic;
use super::{Toxiproxy, scrape};
use crate::engine::lock;
use crate::server::api::as_json;
use crate::server::as_metrics;

const PATIENCE: Duration = Duration::from_secs(25);

static REQUESTS: AtomicU64 = AtomicU64::new(1);

type Shared = Arc<Mutex<Proxies>>;
type Answer = Result<Response, ApiError>;
/// It is given the names in the path, and the body. It may block.
type Handler = fn(&mut Proxies, &[String], &[u8]) -> Answer;

pub(super) fn all(proxies: Shared) -> Router {
    let [get, post, delete] = [MethodFilter::GET, MethodFilter::POST, MethodFilter::DELETE];
    let change = post.or(MethodFilter::PATCH);
    let routes: [(&str, MethodFilter, Handler); 14] = [
        ("/proxies", get, |all, _, _| {
            ok(all
                .routes
                .values()
                .map(|route| (route.spec.name.clone(), route.to_json()))
                .collect())
        }),
        ("/proxies", post, |all, _, body| created(all.create(&read(body)?)?)),
        ("/populate", post, populate),
        ("/proxies/{proxy}", get, |all, names, _| ok(all.get(&names[0])?.to_json())),
        ("/proxies/{proxy}", change, |all, names, body| {
            let route = all.get(&names[0])?;
            route.update(&read(body)?).and_then(|()| ok(route.to_json()))
        }),
        ("/proxies/{proxy}", delete, |all, names, _| all.remove(&names[0]).map(no_content)),
        ("/proxies/{proxy}/toxics", get, |all, names, _| ok(all.get(&names[0])?.toxics_json())),
        ("/proxies/{proxy}/toxics", post, add_toxic),
        ("/proxies/{proxy}/toxics/{toxic}", get, |all, names, _| {
            let route = all.get(&names[0])?;
            ok(route.toxics[route.find(&names[1])?].to_json())
        }),
        ("/proxies/{proxy}/toxics/{toxic}", change, change_toxic),
        ("/proxies/{proxy}/toxics/{toxic}", delete, |all, names, _| {
            let route = all.get(&names[0])?;
            let place = route.find(&names[1])?;
            route.edit_toxics(|toxics| drop(toxics.remove(place))).map(no_content)
        }),
        ("/reset", post, |all, _, _| all.reset().map(no_content)),
        ("/version", get, |_, _, _| ok(json!({"version": Toxiproxy::VERSION}))),
        ("/metrics", get, |all, _, _| Ok(as_metrics(scrape::render(all)))),
    ];
    let add = |router: Router<Shared>, (path, methods, handler)| {
        let serve = move |State(proxies), request| serve(handler, proxies, request);
        router.route(path, MethodRouter::new().on(methods, serve))
    };
    let unknown = async || (StatusCode::NOT_FOUND, "404 page not found\n");
    routes.into_iter().fold(Router::new(), add).fallback(unknown).with_state(proxies)
}

async fn serve(handler: Handler, proxies: Shared, request: Request) -> Response {
    let (mut head, body) = request.into_parts();
    let answer = async {
        let names = Path::<Vec<String>>::from_request_parts(&mut head, &()).await;
        let Path(names) = names.map_err(|_| ApiError::not_found("proxy"))?;
        let body = to_bytes(body, MAX_BODY_BYTES).await;
        let body = body.map_err(|_| ApiError::bad_body("it must be whole, and at most 4 MiB"))?;
        let work = move || handler(&mut lock(&proxies), &names, &body);
        tokio::task::spawn_blocking(work).await.map_err(ApiError::failed)?
    };
    let too_slow = |_| Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "it took too long"));
    let answer = timeout(PATIENCE, answer).await.unwrap_or_else(too_slow);
    let response =
        answer.unwrap_or_else(|error| (error.status, as_json(&error.to_json())).into_response());
    let number = REQUESTS.fetch_add(1, Ordering::Relaxed);
    ([("x-toxiproxy-request-id", number.to_string())], response).into_response()
}

fn ok(body: Json) -> Answer {
    Ok(as_json(&body))
}

fn created(body: Json) -> Answer {
    Ok((StatusCode::CREATED, as_json(&body)).into_response())
}

fn no_content((): ()) -> Response {
    StatusCode::NO_CONTENT.into_response()
}

fn populate(all: &mut Proxies, _: &[String], body: &[u8]) -> Answer {
    let (proxies, outcome) = all.populate(body);
    let Err(error) = outcome else { return created(json!({"proxies": proxies})) };
    let mut body = error.to_json();
    body["proxies"] = proxies.into();
    Ok((error.status, as_json(&body)).into_response())
}

fn add_toxic(all: &mut Proxies, names: &[String], body: &[u8]) -> Answer {
    let (route, toxic) = (all.get(&names[0])?, Toxic::read(&read(body)?)?);
    if route.find(&toxic.name).is_ok() {
        return Err(ApiError::exists("toxic"));
    }
    route.edit_toxics(|toxics| toxics.push(toxic.clone())).and_then(|()| ok(toxic.to_json()))
}

fn change_toxic(all: &mut Proxies, names: &[String], body: &[u8]) -> Answer {
    let route = all.get(&names[0])?;
    let place = route.find(&names[1])?;
    let toxic = route.toxics[place].clone().changed_by(&read(body)?)?;
    route.edit_toxics(|toxics| toxics[place] = toxic.clone()).and_then(|()| ok(toxic.to_json()))
}
