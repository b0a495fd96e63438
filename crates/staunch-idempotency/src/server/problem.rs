//! The answers that the layer gives in place of the handler's.

use super::IdempotencyBuilder;
use bytes::Bytes;
use http::header::{CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderName, HeaderValue, Response, StatusCode};
use staunch_core::internal::{Report, supplied_body};
use staunch_core::{Error, EventKind, ResponseBody};

pub(super) const REPLAYED: (HeaderName, HeaderValue) =
    (HeaderName::from_static("idempotent-replayed"), HeaderValue::from_static("true"));

pub(super) enum Problem {
    Missing,
    Malformed,
    BrokenBody,
    Reused,
    InFlight,
    /// With the record's id, for the caller to quote to an operator.
    Unknown(String),
    /// With the status of the first answer.
    NotKept(u16),
}

impl Problem {
    fn describe(&self) -> (StatusCode, &'static str, &'static str, &'static str) {
        match self {
            Self::Missing => (
                StatusCode::BAD_REQUEST,
                "key-missing",
                "No idempotency key",
                "This request needs an Idempotency-Key header.",
            ),
            Self::Malformed => (
                StatusCode::BAD_REQUEST,
                "key-malformed",
                "Malformed idempotency key",
                "Send one Idempotency-Key of 1 to 255 printable ASCII characters, in quotes if it has a space or a comma.",
            ),
            Self::BrokenBody => (
                StatusCode::BAD_REQUEST,
                "body-unreadable",
                "Unreadable request body",
                "The body could not be read to its end, and this request was not processed.",
            ),
            Self::Reused => (
                StatusCode::UNPROCESSABLE_ENTITY,
                "key-reused",
                "Idempotency key reused",
                "This key was used with another method, path, query or body.",
            ),
            Self::InFlight => (
                StatusCode::CONFLICT,
                "in-flight",
                "Request in progress",
                "The first request with this key is still being processed.",
            ),
            Self::Unknown(_) => (
                StatusCode::CONFLICT,
                "outcome-unknown",
                "Outcome unknown",
                "The first request with this key was interrupted, and may have taken effect.",
            ),
            Self::NotKept(_) => (
                StatusCode::GONE,
                "answer-not-kept",
                "Answer not kept",
                "The first request with this key was processed, but its answer could not be kept.",
            ),
        }
    }

    /// Reports the problem, and makes its answer. Nothing in the JSON needs escaping.
    pub(super) fn answer<R>(&self, config: &IdempotencyBuilder) -> Response<ResponseBody<R>> {
        let (status, name, title, detail) = self.describe();
        let (event, more, header) = match self {
            Self::Unknown(id) => (EventKind::OutcomeUnknown, format!(r#","id":"{id}""#), None),
            Self::NotKept(first) => {
                (EventKind::Replayed, format!(r#","first_status":{first}"#), Some(REPLAYED))
            }
            Self::InFlight => {
                (EventKind::KeyRejected, String::new(), Some((RETRY_AFTER, 1.into())))
            }
            _ => (EventKind::KeyRejected, String::new(), None),
        };
        config.emitter.emit(Report::new(event).status(status));
        let code = status.as_u16();
        let mut response = Response::new(format!(
            r#"{{"type":"urn:staunch:idempotency:{name}","title":"{title}","status":{code},"detail":"{detail}"{more}}}"#
        ));
        *response.status_mut() = status;
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
        headers.extend(header);
        supplied(response)
    }
}

/// The answer that `RespondLayer` would give for `error`.
pub(super) fn refusal<R>(error: &Error) -> Response<ResponseBody<R>> {
    supplied(error.to_response())
}

fn supplied<R>(response: Response<String>) -> Response<ResponseBody<R>> {
    response.map(|body| supplied_body(Bytes::from(body).into()))
}
