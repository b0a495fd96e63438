//! The idempotency layers, through their public API and on a paused clock.

mod answers;
mod client;
mod formats;
mod keys;
mod outages;
mod refusals;
mod repeats;
mod unknown;

use bytes::Bytes;
use http::{Request, Response};
use http_body::Body;
use staunch_core::BoxError;
use staunch_idempotency::{Idempotency, IdempotencyBuilder, IdempotencyLayer};
use staunch_mock::{Mock, Read, Reply, TestBody, read, request};
use std::fmt::Debug;
use tower::{Layer, Service, ServiceExt};

fn keyed(key: &str) -> Request<TestBody> {
    keyed_with(key, &[])
}

fn keyed_with(key: &str, headers: &[(&str, &str)]) -> Request<TestBody> {
    request("POST", "/charges", &[&[("idempotency-key", key)], headers].concat())
        .map(|_| TestBody::full("amount=5"))
}

fn charged() -> Reply {
    Reply::status(201).header("location", "/charges/1").body("charged")
}

fn serve(
    builder: IdempotencyBuilder,
    script: impl IntoIterator<Item = Reply>,
) -> (Idempotency<Mock>, Mock, IdempotencyLayer) {
    let (mock, layer) = (Mock::new(script), builder.build().expect("valid settings"));
    (layer.layer(mock.clone()), mock, layer)
}

/// Sends `request`, and reads the whole answer.
async fn ask<S, R>(service: &S, request: Request<TestBody>) -> Response<Read>
where
    S: Service<Request<TestBody>, Response = Response<R>, Error: Debug> + Clone,
    R: Body<Data = Bytes, Error: Into<BoxError>>,
{
    let (head, body) = service.clone().oneshot(request).await.expect("an answer").into_parts();
    Response::from_parts(head, read(body).await)
}

/// Such as `201`, `201 replayed` or `409 in-flight`.
async fn outcome<S, R>(service: &S, request: Request<TestBody>) -> String
where
    S: Service<Request<TestBody>, Response = Response<R>, Error: Debug> + Clone,
    R: Body<Data = Bytes, Error: Into<BoxError>>,
{
    let answer = ask(service, request).await;
    let json = serde_json::from_slice::<serde_json::Value>(&answer.body().data).unwrap_or_default();
    let problem =
        json["type"].as_str().and_then(|name| name.strip_prefix("urn:staunch:idempotency:"));
    let replayed = answer.headers().contains_key("idempotent-replayed").then_some("replayed");
    [Some(answer.status().as_str()), problem, replayed]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join(" ")
}
