//! The live page and its figures. Those routes are the page's own, and may change with it.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::api::as_json;
use crate::telemetry::{Board, SCRIPT, STYLE};

/// It runs no script but its own, and no other page can frame it to steal a click.
const POLICY: &str = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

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

pub(super) fn figures(board: Arc<Board>) -> Router {
    type Shared = State<Arc<Board>>;
    let view = async |State(board): Shared, Path(node): Path<String>| {
        as_json(&board.view(node.parse().ok()))
    };
    Router::new()
        .route("/page/shape", get(async |State(board): Shared| as_json(&board.shape)))
        .route("/page/view/{node}", get(view))
        .with_state(board)
}
