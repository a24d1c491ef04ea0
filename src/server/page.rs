//! The live page and its figures. Those routes are the page's own, and may change with it.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, patch};
use tokio::time::timeout;

use super::api::{self, as_json};
use crate::graph::Handle;
use crate::settings::{Value, ValueError};
use crate::telemetry::{Board, SCRIPT, STYLE};

/// It runs no script but its own, and no other page can frame it to steal a click.
const POLICY: &str = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// Well within the life of a connection.
const LONGEST_WAIT: Duration = Duration::from_secs(50);

/// These hold nothing of the run, and need no guard.
pub(super) fn files() -> Router {
    Router::new()
        .route("/", get(async || file("text/html; charset=utf-8", Board::html())))
        .route("/page.css", get(async || file("text/css; charset=utf-8", STYLE)))
        .route("/page.js", get(async || file("text/javascript; charset=utf-8", SCRIPT)))
}

fn file(kind: &'static str, content: impl IntoResponse) -> Response {
    let headers = [
        (CONTENT_TYPE, kind),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-cache"),
    ];
    (headers, content).into_response()
}

pub(super) fn figures(handle: Handle, board: Arc<Board>) -> Router {
    type Shared = State<Arc<Board>>;
    let view = async |State(board): Shared, Path(node): Path<String>| {
        as_json(&board.view(node.parse().ok()))
    };
    let set = move |name, body| api::change(State(handle), name, body, as_typed);
    Router::new()
        .route("/page/shape", get(async |State(board): Shared| as_json(&board.shape)))
        .route("/page/view/{node}", get(view))
        .route("/page/ending/{seen}", get(ending))
        .route("/page/nodes/{*name}", patch(set))
        .with_state(board)
}

/// Answers once more than `seen` runs have ended. A page keeps this open, and so gets the last figures of a run whose
/// server then closes.
async fn ending(State(board): State<Arc<Board>>, Path(seen): Path<u64>) -> Response {
    match timeout(LONGEST_WAIT, board.wait_for_ending(seen)).await {
        Ok(count) => board.with_whole(|whole| as_json(&(count, whole))),
        Err(_) => as_json(&[seen]),
    }
}

/// Reads a value of the form as `wirepace ctl set` does.
fn as_typed(value: &Value) -> Result<Value, ValueError> {
    let Some(text) = value.as_text() else { return Ok(value.clone()) };
    #[cfg(feature = "files")]
    return text.parse();
    // With no reader of YAML, a list or a map must be JSON.
    #[cfg(not(feature = "files"))]
    Ok(serde_json::from_str(text).unwrap_or_else(|_| value.clone()))
}
