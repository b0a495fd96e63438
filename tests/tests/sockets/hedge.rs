//! Hedges through a real hyper client.

use crate::support::*;
use axum::body::Body;
use http::{HeaderMap, Method, Request, Uri};
use staunch::HedgeLayer;
use staunch_tests::{ClosedPort, FaultServer, Reply};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use tokio::sync::Notify;
use tower::Layer;

over_both_protocols!(
    a_hedge_wins_and_the_server_sees_the_loser_go,
    an_upload_under_way_reaches_the_replica_whole,
    a_post_is_sent_once,
    a_replica_that_is_down_does_not_hide_the_answer_to_a_write,
);

fn hedging_to(uri: Uri) -> HedgeLayer {
    let builder = HedgeLayer::builder().delay(ms(20)).before_hedge(move |hedge| {
        hedge.head_mut().uri = uri.clone();
        Ok(())
    });
    builder.build().unwrap()
}

async fn a_hedge_wins_and_the_server_sees_the_loser_go(protocol: Protocol) {
    struct Gone(Arc<Notify>);

    impl Drop for Gone {
        fn drop(&mut self) {
            self.0.notify_one();
        }
    }

    let (calls, gone) = (Arc::new(AtomicUsize::new(0)), Arc::new(Notify::new()));
    let notify = gone.clone();
    let handler = move || async move {
        if calls.fetch_add(1, Ordering::Relaxed) == 0 {
            let _gone = Gone(notify);
            std::future::pending::<()>().await;
        }
        "quick"
    };
    let uri = serve(axum::Router::new().route("/", axum::routing::get(handler))).await;
    let client = HedgeLayer::new(ms(20)).layer(transport(protocol));

    assert_eq!(send(&client, get(uri("/"))).await.unwrap().summary(), (200, "quick"));
    eventually(gone.notified()).await;
}

async fn an_upload_under_way_reaches_the_replica_whole(protocol: Protocol) {
    let stuck = FaultServer::start([Reply::ok().delay(ms(600_000))]);
    let replica = FaultServer::start([Reply::ok().body("stored")]);
    let client = hedging_to(replica.uri("/")).layer(transport(protocol));
    let trailers = HeaderMap::from_iter([("checksum".parse().unwrap(), "abc".parse().unwrap())]);
    let (feed, body) = Feed::new();
    feed.data("one ");
    let request = Request::put(stuck.uri("/")).header("trailer", "checksum").body(body).unwrap();
    let finish = async {
        stuck.wait_until(|seen| seen.len() == 1).await;
        replica.wait_until(|seen| seen.len() == 1).await;
        feed.data("two");
        feed.trailers(trailers.clone());
    };

    let (answer, ()) = tokio::join!(send(&client, request), finish);
    assert_eq!(answer.unwrap().summary(), (200, "stored"));
    let [seen] = replica.requests().try_into().unwrap();
    assert_eq!((&*seen.body, seen.trailers), (&b"one two"[..], Some(trailers)));
    let [lost] = stuck.requests().try_into().unwrap();
    assert!(!lost.complete || lost.body == b"one two", "a truncated body looked whole: {lost:?}");
}

async fn a_post_is_sent_once(protocol: Protocol) {
    let server = FaultServer::start([Reply::ok().delay(ms(100))]);
    let client = HedgeLayer::new(ms(1)).layer(transport(protocol));
    assert_eq!(send(&client, post(server.uri("/"))).await.unwrap().status, 200);
    assert_eq!(server.requests().len(), 1);
}

async fn a_replica_that_is_down_does_not_hide_the_answer_to_a_write(protocol: Protocol) {
    let (server, down) =
        (FaultServer::start([Reply::status(404).delay(ms(150))]), ClosedPort::new());
    let client = hedging_to(down.uri("/")).layer(transport(protocol));
    let delete = request(Method::DELETE, server.uri("/"), Body::empty());
    assert_eq!(send(&client, delete).await.unwrap().status, 404);
}
