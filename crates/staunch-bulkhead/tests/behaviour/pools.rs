use crate::{around, is_full, one_permit, unread};
use http::Request;
use staunch_bulkhead::{BulkheadBuilder, BulkheadLayer};
use staunch_core::{ConfigError, ErrorKind};
use staunch_mock::*;
use tower::Layer;

fn with(
    change: impl Fn(BulkheadBuilder) -> BulkheadBuilder + Send + Sync + 'static,
) -> Request<TestBody> {
    let mut request = get();
    request.extensions_mut().insert(BulkheadLayer::overriding(change));
    request
}

#[tokio::test(start_paused = true)]
async fn each_named_pool_admits_its_own_number() {
    let builder = BulkheadLayer::builder().limit(5).pool("critical", 10).pool("bulk", 2);
    let builder = builder.choose_pool(|head| {
        ["critical", "bulk"].into_iter().find(|&name| head.uri().host() == Some(name))
    });
    let (service, _) = around(builder, [unread()]);
    let mut held = Vec::new();
    for (host, limit) in [("bulk", 2), ("normal", 5), ("critical", 10)] {
        for _ in 0..limit {
            held.push(send(&service, get_from(host)).await.unwrap());
        }
        assert!(is_full(&service, host).await, "{host}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_override_and_a_route_share_a_named_pool_whatever_the_origin() {
    let events = Events::default();
    let layer =
        one_permit().per_origin().pool("bulk", 1).on_event(events.listener()).build().unwrap();
    let service = layer.layer(Mock::new([unread()]));
    let route = layer.in_pool("bulk").unwrap().layer(Mock::new([unread()]));
    let held = send(&service, with(|it| it.use_pool("bulk"))).await.unwrap();
    assert!(is_full(&route, "b.test").await && !is_full(&service, "a.test").await);
    assert_eq!(events.all()[0].key.as_deref(), Some("bulk"));
    drop(held);
    assert!(!is_full(&route, "b.test").await);
}

#[tokio::test(start_paused = true)]
async fn an_unknown_pool_fails_the_request_unsent() {
    let (service, mock) = around(one_permit().choose_pool(|_| Some("bluk")), [200]);
    for request in [get(), with(|it| it.use_pool("bluk"))] {
        let error = send(&service, request).await.unwrap_err();
        assert_eq!((error.kind(), mock.count()), (ErrorKind::Config, 0));
        assert_eq!(error.find().map(ConfigError::setting), Some("use_pool"));
    }
}

#[tokio::test(start_paused = true)]
async fn one_request_can_queue_where_others_are_refused() {
    let (service, _) = around(one_permit(), [unread()]);
    let held = send(&service, get()).await.unwrap();
    let patient = || send(&service, with(|it| it.queue(1).max_wait(secs(7))));
    let (result, waited) = timed(patient()).await;
    assert_eq!((result.unwrap_err().kind(), waited), (ErrorKind::BulkheadFull, secs(7)));
    let waiter = start(patient()).await;
    assert_eq!(timed(is_full(&service, "a.test")).await, (true, secs(0)));
    drop(held);
    assert_eq!(waiter.await.unwrap().unwrap().status(), 200);
}

#[tokio::test(start_paused = true)]
async fn one_request_can_release_at_the_head_but_cannot_raise_the_limit() {
    let (service, _) = around(one_permit(), [unread()]);
    let _stream = send(&service, with(|it| it.head_only(true))).await.unwrap();
    let _held = send(&service, get()).await.unwrap();
    let error = send(&service, with(|it| it.limit(9))).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::BulkheadFull);
}
