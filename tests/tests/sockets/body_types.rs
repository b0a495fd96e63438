//! Retries around a client whose body type is already fixed.

use crate::support::*;
use axum::body::Body;
use bytes::Bytes;
use http::{Method, Request, Response};
use http_body_util::Full;
use staunch::{BoxError, ClientLayer, RetryLayer};
use staunch_tests::{FaultServer, Reply};
use tower::{Layer, Service};

over_both_protocols!(
    a_client_of_full_bodies_is_retried_by_cloning,
    a_client_of_axum_bodies_is_retried_through_a_conversion,
);

async fn assert_replays<S, B, R>(client: S, body: B)
where
    S: Service<Request<B>, Response = Response<R>, Error: Into<BoxError>> + Clone,
    R: http_body::Body<Error: Into<BoxError>>,
{
    let server = FaultServer::start([Reply::status(503), Reply::ok()]);
    assert_eq!(
        send(&client, request(Method::PUT, server.uri("/"), body)).await.unwrap().status,
        200
    );
    assert_eq!(Vec::from_iter(server.requests().into_iter().map(|seen| seen.body)), [b"data"; 2]);
}

fn streamed() -> Body {
    let (feed, body) = Feed::new();
    feed.data("da");
    feed.data("ta");
    body
}

async fn a_client_of_full_bodies_is_retried_by_cloning(protocol: Protocol) {
    let inner = transport::<Full<Bytes>>(protocol);
    assert_replays(RetryLayer::new().clone_body().layer(inner.clone()), Full::from("data")).await;
    assert_replays(ClientLayer::new().clone_body().layer(inner), Full::from("data")).await;
}

async fn a_client_of_axum_bodies_is_retried_through_a_conversion(protocol: Protocol) {
    let inner = transport::<Body>(protocol);
    assert_replays(RetryLayer::new().convert_body(Body::new).layer(inner.clone()), streamed())
        .await;
    assert_replays(ClientLayer::new().convert_body(Body::new).layer(inner), streamed()).await;
}
