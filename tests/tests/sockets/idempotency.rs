//! Both idempotency layers, on axum and hyper.

use crate::support::*;
use axum::Router;
use axum::body::Body;
use axum::routing::post as on_post;
use http::{Request, Uri};
use staunch::{ClientLayer, IdempotencyKeyLayer, IdempotencyLayer, ServerLayer, TimeoutLayer};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use tokio::sync::Notify;
use tower::{Layer, ServiceExt};

over_both_protocols!(
    a_caller_who_hangs_up_finds_the_answer_later,
    a_repeat_at_the_last_byte_is_replayed,
    nested_routers_tell_their_paths_apart,
    a_client_whose_attempt_timed_out_is_charged_once,
);

fn keyed(uri: Uri, key: usize) -> Request<Body> {
    let mut request = post(uri);
    request.headers_mut().insert("idempotency-key", key.into());
    request
}

#[derive(Default)]
struct Till {
    runs: AtomicUsize,
    entered: Notify,
    go_on: Notify,
}

impl Till {
    fn router(self: &Arc<Self>) -> Router {
        let till = self.clone();
        let charge = async move |order: String| {
            till.entered.notify_one();
            till.go_on.notified().await;
            format!("{order} {}", till.runs.fetch_add(1, SeqCst))
        };
        Router::new().route("/", on_post(charge))
    }
}

async fn a_caller_who_hangs_up_finds_the_answer_later(protocol: Protocol) {
    let (till, layer) = (Arc::<Till>::default(), IdempotencyLayer::new());
    let uri = serve(till.router().layer(layer.clone()).layer(ServerLayer::new())).await;
    tokio::select! {
        _ = transport(protocol).oneshot(keyed(uri("/"), 1)) => panic!("an early answer"),
        () = till.entered.notified() => {}
    }
    let client = transport(protocol);
    assert_eq!(send(&client, keyed(uri("/"), 1)).await.unwrap().status, 409);

    till.go_on.notify_one();
    eventually(layer.handle().idle()).await;
    assert_eq!(send(&client, keyed(uri("/"), 1)).await.unwrap().summary(), (200, "order 0"));
}

async fn a_repeat_at_the_last_byte_is_replayed(protocol: Protocol) {
    let app = Router::new().route("/", on_post("done")).route("/empty", on_post(()));
    let (uri, client) = (serve(app.layer(IdempotencyLayer::new())).await, transport(protocol));
    for (key, (path, length)) in
        [("/", "4"), ("/empty", "0")].into_iter().cycle().take(6).enumerate()
    {
        for is_replay in [false, true] {
            let answer = send(&client, keyed(uri(path), key)).await.unwrap();
            assert_eq!(
                (answer.status.as_u16(), answer.body.len().to_string()),
                (200, length.into())
            );
            assert_eq!(answer.headers["content-length"], length);
            assert_eq!(answer.headers.contains_key("idempotent-replayed"), is_replay);
        }
    }
}

async fn nested_routers_tell_their_paths_apart(protocol: Protocol) {
    let inner = Router::new().route("/new", on_post("done")).layer(IdempotencyLayer::new());
    let uri = serve(Router::new().nest("/charges", inner.clone()).nest("/refunds", inner)).await;
    let client = transport(protocol);
    assert_eq!(send(&client, keyed(uri("/charges/new"), 1)).await.unwrap().status, 200);
    assert_eq!(send(&client, keyed(uri("/refunds/new"), 1)).await.unwrap().status, 422);
}

async fn a_client_whose_attempt_timed_out_is_charged_once(protocol: Protocol) {
    let till = Arc::<Till>::default();
    let waiting = till.clone();
    // The handler ends only when a retry has been told to wait.
    let layer = IdempotencyLayer::builder().on_event(move |_| waiting.go_on.notify_one());
    let uri = serve(till.router().layer(layer.build().unwrap())).await;
    let layers = (IdempotencyKeyLayer::new(), ClientLayer::new(), TimeoutLayer::new(ms(1000)));

    let answer = send(&layers.layer(transport(protocol)), post(uri("/"))).await.unwrap();
    assert_eq!(answer.summary(), (200, "order 0"));
    assert!(answer.attempts.unwrap().count() >= 3);
    assert_eq!(till.runs.load(SeqCst), 1);
}
