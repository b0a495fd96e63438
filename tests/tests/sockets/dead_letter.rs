//! Dead letters around a real hyper client.

use crate::support::*;
use axum::body::Body;
use bytes::Bytes;
use http::{Method, Request};
use http_body_util::Full;
use staunch::dead_letter::{LetterState, ParkReason, Receipt};
use staunch::{Backoff, ClientLayer, DeadLetterLayer, IdempotencyKeyLayer};
use staunch_tests::{ClosedPort, Fault, FaultServer, Reply};
use tower::{Layer, ServiceExt};

over_both_protocols!(
    a_post_that_found_no_server_is_delivered_whole_once_there_is_one,
    a_post_whose_answer_was_lost_is_parked,
    with_the_key_layer_outside_it_is_redriven_under_its_key,
    an_answer_that_comes_before_the_upload_ends_is_still_readable,
    a_client_with_a_fixed_body_redrives_too,
);

fn at_once() -> DeadLetterLayer {
    DeadLetterLayer::builder().backoff(Backoff::fixed(ms(0))).build().unwrap()
}

async fn a_post_that_found_no_server_is_delivered_whole_once_there_is_one(protocol: Protocol) {
    let (layer, port, (feed, body)) = (at_once(), ClosedPort::new(), Feed::new());
    let standard = ClientLayer::builder().retry(quick).build().unwrap();
    let client = layer.layer(standard.layer(transport(protocol)));
    feed.data("one ");
    feed.data("two");
    drop(feed);
    let error = send(&client, request(Method::POST, port.uri("/orders"), body)).await.unwrap_err();
    let id = error.extensions().get::<Receipt>().unwrap().id().unwrap();
    let letter = layer.handle().get(id).await.unwrap().unwrap();
    assert_eq!((letter.attempts(), letter.maybe_processed()), (4, false));

    let server = FaultServer::start_on(port, [Reply::ok()]);
    let mut redriver = layer.handle().redriver(client, Body::new);
    let pass = eventually(tokio::spawn(async move { redriver.redrive_due().await })).await;
    assert_eq!(pass.unwrap().unwrap().delivered, 1);
    let [seen] = server.requests().try_into().unwrap();
    assert_eq!((seen.uri.path(), &*seen.body), ("/orders", &b"one two"[..]));
}

async fn a_post_whose_answer_was_lost_is_parked(protocol: Protocol) {
    let (layer, server) =
        (at_once(), FaultServer::start([Reply::fault(Fault::Reset), Reply::ok()]));
    let client = layer.layer(quick_retry().layer(transport(protocol)));
    let error = send(&client, post(server.uri("/"))).await.unwrap_err();
    let id = error.extensions().get::<Receipt>().unwrap().id().unwrap();
    eventually(layer.handle().redriver(client, Body::new).redrive_due()).await.unwrap();
    let letter = layer.handle().get(id).await.unwrap().unwrap();
    assert_eq!(letter.state(), LetterState::Parked(ParkReason::Unsafe));
    assert_eq!(server.requests().len(), 1);
}

async fn with_the_key_layer_outside_it_is_redriven_under_its_key(protocol: Protocol) {
    let server = FaultServer::start([Reply::fault(Fault::Reset), Reply::status(503), Reply::ok()]);
    let layer = at_once();
    let client = IdempotencyKeyLayer::new().layer(layer.layer(transport(protocol)));
    send(&client, post(server.uri("/"))).await.unwrap_err();
    let pass = eventually(layer.handle().redriver(client, Body::new).redrive_due()).await.unwrap();
    assert_eq!((pass.failed, pass.delivered), (1, 1));
    assert_eq!(layer.handle().count().await.unwrap().total(), 0);
    let seen: [_; 3] = server.requests().try_into().unwrap();
    let [first, second, third] = seen.map(|seen| seen.headers["idempotency-key"].clone());
    assert_eq!((&second, &third), (&first, &first));
}

async fn an_answer_that_comes_before_the_upload_ends_is_still_readable(protocol: Protocol) {
    let server = FaultServer::start([Reply::status(503).early().pause(ms(200)).body("busy")]);
    let (layer, (feed, body)) = (at_once(), Feed::new());
    let client = layer.layer(transport(protocol));
    feed.data("one ");
    let finish = async {
        server.wait_until(|seen| seen.len() == 1).await;
        tokio::time::sleep(ms(100)).await;
        feed.data("two");
        drop(feed);
    };
    let (answer, ()) =
        tokio::join!(send(&client, request(Method::PUT, server.uri("/"), body)), finish);
    assert_eq!(answer.unwrap().summary(), (503, "busy"));
    let [(_, letter)] = layer.handle().list(None, 9).await.unwrap().try_into().unwrap();
    assert_eq!(letter.unwrap().body(), "one two");
}

async fn a_client_with_a_fixed_body_redrives_too(protocol: Protocol) {
    let (layer, server) =
        (at_once().clone_body(), FaultServer::start([Reply::status(503), Reply::ok()]));
    let client = layer.layer(transport::<Full<Bytes>>(protocol));
    let order = Request::put(server.uri("/")).body(Full::from("tea")).unwrap();
    assert_eq!(eventually(client.clone().oneshot(order)).await.unwrap().status(), 503);
    let mut redriver = layer.handle().redriver(client, |body| Full::new(body.into_bytes()));
    assert_eq!(eventually(redriver.redrive_due()).await.unwrap().delivered, 1);
    assert_eq!(server.requests()[1].body, b"tea");
}
