//! How long a permit lasts, and who shares it.

use crate::support::*;
use axum::{Router, routing};
use staunch::{BulkheadLayer, ErrorKind, RespondLayer};
use staunch_tests::{Fault, FaultServer, Reply};
use std::sync::Arc;
use tokio::sync::Notify;
use tower::{Layer, ServiceExt};

over_both_protocols!(
    a_limit_of_one_holds_across_routes_and_connections,
    a_response_holds_its_permit_while_it_streams,
    a_discarded_answer_frees_its_permit_for_the_retry,
    a_caller_that_hangs_up_frees_its_permit_on_the_server,
);

async fn a_limit_of_one_holds_across_routes_and_connections(protocol: Protocol) {
    let (entered, leave) = (Arc::new(Notify::new()), Arc::new(Notify::new()));
    let gates = (entered.clone(), leave.clone());
    let slow = || async move {
        gates.0.notify_one();
        gates.1.notified().await;
        "slow"
    };
    let app = Router::new()
        .route("/slow", routing::get(slow))
        .route("/fast", routing::get("fast"))
        .layer((RespondLayer::new(), BulkheadLayer::new(1)));
    let uri = serve(app).await;
    let (first, second) = (transport(protocol), transport(protocol));

    let (admitted, refused) = tokio::join!(send(&first, get(uri("/slow"))), async {
        eventually(entered.notified()).await;
        let refused = send(&second, get(uri("/fast"))).await.unwrap();
        leave.notify_one();
        refused
    });
    assert_eq!(admitted.unwrap().summary(), (200, "slow"));
    assert_eq!(refused.status, 503);
    assert!(refused.headers.contains_key("retry-after"));
    assert_eq!(send(&second, get(uri("/fast"))).await.unwrap().summary(), (200, "fast"));
}

async fn a_response_holds_its_permit_while_it_streams(protocol: Protocol) {
    let server = FaultServer::start([Reply::ok().body("half").then(Fault::Hang), Reply::ok()]);
    let client = BulkheadLayer::new(1).layer(transport(protocol));

    let streaming = client.clone().oneshot(get(server.uri("/"))).await.unwrap();
    assert_eq!(
        send(&client, get(server.uri("/"))).await.unwrap_err().kind(),
        ErrorKind::BulkheadFull
    );
    drop(streaming);
    assert_eq!(send(&client, get(server.uri("/"))).await.unwrap().status, 200);
}

async fn a_discarded_answer_frees_its_permit_for_the_retry(protocol: Protocol) {
    let busy = Reply::status(503).body("busy");
    let server = FaultServer::start([
        busy.clone(),
        busy.then(Fault::Hang),
        Reply::fault(Fault::Reset),
        Reply::ok(),
    ]);
    let client = (quick_retry(), BulkheadLayer::new(1)).layer(transport(protocol));

    assert_eq!(send(&client, get(server.uri("/"))).await.unwrap().status, 200);
}

async fn a_caller_that_hangs_up_frees_its_permit_on_the_server(protocol: Protocol) {
    let entered = Arc::new(Notify::new());
    let notify = entered.clone();
    let hang = || async move {
        notify.notify_one();
        std::future::pending::<()>().await;
    };
    let bulkhead = BulkheadLayer::builder().limit(1).queue(1).max_wait(ms(30_000)).build().unwrap();
    let app = Router::new().route("/hang", routing::get(hang)).route("/", routing::get("fine"));
    let uri = serve(app.layer((RespondLayer::new(), bulkhead))).await;
    let client = transport(protocol);

    tokio::select! {
        result = send(&client, get(uri("/hang"))) => panic!("the handler ended: {result:?}"),
        () = entered.notified() => {}
    }
    assert_eq!(send(&client, get(uri("/"))).await.unwrap().summary(), (200, "fine"));
}
