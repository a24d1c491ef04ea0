//! The routes under `/api`. Programs depend on them: add to them, and rename none.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use serde::Serialize;
use serde_json::json;
use tokio::time::timeout;

use crate::graph::{Command, CommandError, Handle, HandleError, Network, Verb};
use crate::settings::{FromValue, Value, ValueError};
use crate::telemetry::Board;

const MAX_BODY_BYTES: usize = 1 << 20;
/// No other request is answered meanwhile.
const MAX_STEP: u64 = 1_000_000;
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) type Answer = Result<Response, Refusal>;
pub(super) type Name = Result<Path<String>, PathRejection>;

pub(super) fn routes(handle: Handle, board: Arc<Board>) -> Router {
    let add_verb = |router: Router<Handle>, (word, verb)| {
        router.route(&format!("/{word}"), post(move |State(handle), body| part(handle, verb, body)))
    };
    Verb::ALL
        .into_iter()
        .fold(Router::new(), add_verb)
        .route("/status", get(status))
        .route("/report", get(|State(handle)| report(handle, board)))
        .route("/nodes", get(nodes))
        .route(
            "/nodes/{*name}",
            get(node)
                .patch(|handle, name, body| change(handle, name, body, |value| Ok(value.clone()))),
        )
        .route("/pause", post(pause))
        .route("/resume", post(resume))
        .route("/step", post(step))
        .route("/stop", post(stop))
        .route("/speed", put(speed))
        .method_not_allowed_fallback(async || {
            Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "this route takes another method")
        })
        .fallback(no_such_route)
        .with_state(handle)
}

pub(super) async fn no_such_route() -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, "there is no such route")
}

pub(super) struct Refusal(StatusCode, String);

impl Refusal {
    pub fn new(status: StatusCode, cause: impl Display) -> Self {
        Self(status, cause.to_string())
    }

    fn bad(cause: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let challenge =
            (self.0 == StatusCode::UNAUTHORIZED).then_some([(WWW_AUTHENTICATE, "Bearer")]);
        (self.0, challenge, as_json(&json!({"error": self.1}))).into_response()
    }
}

impl From<HandleError> for Refusal {
    fn from(error: HandleError) -> Self {
        let status = match error {
            HandleError::Refused(CommandError::UnknownNode(_)) => StatusCode::NOT_FOUND,
            HandleError::Refused(_) | HandleError::BadSpeed => StatusCode::BAD_REQUEST,
            HandleError::Full => StatusCode::TOO_MANY_REQUESTS,
            HandleError::Closed => StatusCode::GONE,
            HandleError::TimedOut | HandleError::NeedsPacing => StatusCode::CONFLICT,
        };
        Self::new(status, error)
    }
}

impl From<ValueError> for Refusal {
    fn from(error: ValueError) -> Self {
        Self::bad(error)
    }
}

pub(super) fn as_json(value: &impl Serialize) -> Response {
    let headers = [
        (CONTENT_TYPE, "application/json"),
        (CACHE_CONTROL, "no-store"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    (headers, serde_json::to_string(value).unwrap_or_default() + "\n").into_response()
}

/// Has the network do `work` between two events. If it does not get to that in time, it never does.
pub(super) async fn ask<T: Send + 'static>(
    handle: &Handle,
    work: impl FnOnce(&mut Network) -> Result<T, CommandError> + Send + 'static,
) -> Result<T, Refusal> {
    let is_settled = Arc::new(AtomicBool::new(false));
    let settled = is_settled.clone();
    let reply = handle.act(move |network| match settled.swap(true, Ordering::Relaxed) {
        true => Err(HandleError::TimedOut),
        false => Ok(work(network)?),
    });
    let mut reply = reply.into_future();
    Ok(match timeout(PATIENCE, &mut reply).await {
        Ok(answer) => answer?,
        Err(_) if is_settled.swap(true, Ordering::Relaxed) => reply.await?,
        Err(_) => return Err(HandleError::TimedOut.into()),
    })
}

/// An empty body is an empty map.
async fn read(body: Body) -> Result<Value, Refusal> {
    let too_slow = |_| Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body did not come in time");
    let too_large = |_| {
        Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "the body must be whole, and at most 1 MiB")
    };
    let bytes = timeout(PATIENCE, to_bytes(body, MAX_BODY_BYTES))
        .await
        .map_err(too_slow)?
        .map_err(too_large)?;
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii();
    let read = serde_json::from_slice(if bytes.is_empty() { b"{}" } else { bytes });
    read.map_err(|error| Refusal::bad(format_args!("the body is not valid JSON: {error}")))
}

/// The body's one setting, which may also stand alone.
async fn read_one(body: Body, key: &str) -> Result<Option<Value>, Refusal> {
    let value = read(body).await?;
    Ok(if value.as_text().is_some() { Some(value) } else { value.fields(&[key])?.get(key)? })
}

#[derive(Serialize)]
pub(super) struct Status {
    sim_seconds: f64,
    events: u64,
    paused: bool,
    speed: Option<f64>,
    live: bool,
}

impl Status {
    pub fn of(network: &Network) -> Self {
        Self {
            sim_seconds: network.now().as_secs_f64(),
            events: network.events(),
            paused: network.is_paused(),
            speed: network.speed(),
            live: network.is_live(),
        }
    }
}

async fn status(State(handle): State<Handle>) -> Answer {
    Ok(as_json(&ask(&handle, |network| Ok(Status::of(network))).await?))
}

async fn report(handle: Handle, board: Arc<Board>) -> Answer {
    match ask(&handle, |network| Ok(network.report())).await {
        Err(Refusal(StatusCode::GONE, _)) => Ok(as_json(&*board.report())),
        report => Ok(as_json(&report?)),
    }
}

async fn nodes(State(handle): State<Handle>) -> Answer {
    let list = |network: &mut Network| {
        let describe = |node| {
            let mut settings = Value::map([("type", network.kind_of(node).into())]);
            let own = network.settings(node).unwrap_or_else(Value::empty_map);
            for entry in own.entries().iter() {
                settings.insert(&entry.key, entry.value.clone());
            }
            (network.name_of(node), settings)
        };
        Ok(Value::map(network.ids().map(describe)))
    };
    Ok(as_json(&ask(&handle, list).await?))
}

/// A node's settings, or for a tag, each of its nodes' by name.
fn settings(name: &str, network: &Network) -> Result<Value, CommandError> {
    if let Some(settings) = network.settings(name) {
        return Ok(settings);
    }
    let nodes = network.select(&name.into()).map_err(CommandError::UnknownNode)?.into_iter();
    Ok(Value::map(nodes.filter_map(|node| Some((network.name_of(node), network.settings(node)?)))))
}

async fn node(State(handle): State<Handle>, name: Name) -> Answer {
    let Path(name) = name.map_err(Refusal::bad)?;
    Ok(as_json(&ask(&handle, move |network| settings(&name, network)).await?))
}

/// `read_value` gives what each value of the body stands for.
pub(super) async fn change(
    State(handle): State<Handle>,
    name: Name,
    body: Body,
    read_value: fn(&Value) -> Result<Value, ValueError>,
) -> Answer {
    let (Path(name), mut changes) = (name.map_err(Refusal::bad)?, read(body).await?);
    if changes.entries().is_empty() {
        return Err(Refusal::bad(
            r#"the body must have the keys to set, such as {"delay": "80ms"}"#,
        ));
    }
    for entry in changes.entries_mut() {
        entry.value = read_value(&entry.value).map_err(|error| error.within(&entry.key))?;
    }
    let apply = move |network: &mut Network| {
        network.apply_from_outside("http", Command::new(&name, changes))?;
        settings(&name, network)
    };
    Ok(as_json(&ask(&handle, apply).await?))
}

async fn part(handle: Handle, verb: Verb, body: Body) -> Answer {
    let sides = read(body).await?.fields(&["between"]).and_then(|fields| fields.require("between"));
    let command =
        sides.and_then(|sides| Command::read_sides(verb, &sides)).map_err(Refusal::bad)?;
    ask(&handle, |network| network.apply_from_outside("http", command)).await?;
    status(State(handle)).await
}

/// Posts `control` once the run has shown that it answers, and returns the status after it.
async fn control(
    handle: Handle,
    control: impl FnOnce(&Handle) -> Result<(), HandleError>,
) -> Answer {
    let before = status(State(handle.clone())).await?;
    control(&handle)?;
    match status(State(handle)).await {
        // It was carried out, and the run has ended since.
        Err(Refusal(StatusCode::GONE, _)) => Ok(before),
        after => after,
    }
}

async fn pause(State(handle): State<Handle>) -> Answer {
    control(handle, Handle::pause).await
}

async fn resume(State(handle): State<Handle>) -> Answer {
    control(handle, Handle::resume).await
}

async fn step(State(handle): State<Handle>, body: Body) -> Answer {
    let events =
        read_one(body, "events").await?.map_or(Ok(1), |events| u64::from_value(&events))?;
    if events > MAX_STEP {
        return Err(Refusal::bad(format_args!("a step is at most {MAX_STEP} events")));
    }
    ask(&handle, |_| Ok(())).await?;
    Ok(as_json(&handle.step_and(events, Status::of).await?))
}

async fn speed(State(handle): State<Handle>, body: Body) -> Answer {
    let missing = || Refusal::bad(r#"the body must be such as {"speed": 2} or {"speed": "max"}"#);
    let speed = read_one(body, "speed").await?.ok_or_else(missing)?;
    let is_max = speed.is_none() || speed.is_word("max");
    let speed = (!is_max).then(|| f64::from_value(&speed)).transpose()?;
    control(handle, |handle| handle.set_speed(speed)).await
}

async fn stop(State(handle): State<Handle>) -> Answer {
    let status = ask(&handle, |network| Ok(Status::of(network))).await?;
    handle.stop();
    Ok(as_json(&status))
}
