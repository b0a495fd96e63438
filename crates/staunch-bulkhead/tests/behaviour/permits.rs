use crate::{around, is_full, one_permit, unread};
use http::Request;
use http_body_util::BodyExt;
use staunch_bulkhead::BulkheadLayer;
use staunch_core::{ErrorKind, EventKind};
use staunch_mock::*;
use tower::{Layer, Service, ServiceExt};

#[tokio::test(start_paused = true)]
async fn a_full_bulkhead_refuses_at_once() {
    let events = Events::default();
    let (service, mock) =
        around(one_permit().limit(2).name("db").on_event(events.listener()), [Reply::hang()]);
    let _held = (start(send(&service, get())).await, start(send(&service, get())).await);
    let (result, took) = timed(send(&service, get())).await;
    let error = result.unwrap_err();
    assert_eq!(
        (error.kind(), error.layer(), took, mock.count()),
        (ErrorKind::BulkheadFull, Some("db"), ms(0), 2)
    );
    assert!(matches!(
        &events.all()[..],
        [Seen { kind: EventKind::Refused { reason: ErrorKind::BulkheadFull, .. }, .. }]
    ));
}

#[tokio::test(start_paused = true)]
async fn every_service_of_one_layer_shares_the_limit() {
    let layer = BulkheadLayer::new(1);
    let _held = send(&layer.clone().layer(Mock::new([unread()])), get()).await.unwrap();
    assert!(is_full(&layer.layer(Mock::new([200])), "b.test").await);
}

#[tokio::test(start_paused = true)]
async fn the_permit_lasts_until_the_body_ends_in_any_way() {
    let endings: [fn(Feed); 3] = [drop, Feed::fail, |feed| feed.trailer("x-sum", "0")];
    for end in endings {
        let (feed, body) = TestBody::channel();
        let (service, _) = around(one_permit(), [Reply::status(200).stream(body), 200.into()]);
        let mut body = send(&service, get()).await.unwrap().into_body();
        feed.data("x");
        body.frame().await;
        assert!(is_full(&service, "a.test").await);
        end(feed);
        body.frame().await;
        assert!(!is_full(&service, "a.test").await);
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_that_says_it_has_ended_needs_no_further_poll() {
    let (service, _) = around(one_permit(), [200.into(), unread()]);
    let _empty = send(&service, get()).await.unwrap();
    let mut sized = send(&service, get()).await.unwrap().into_body();
    sized.frame().await;
    assert!(!is_full(&service, "a.test").await);
}

#[tokio::test(start_paused = true)]
async fn head_only_releases_at_the_head() {
    let (service, _) = around(one_permit().head_only(true), [unread().after(secs(1))]);
    let call = start(send(&service, get())).await;
    assert!(is_full(&service, "a.test").await);
    let _response = call.await.unwrap().unwrap();
    assert!(!is_full(&service, "a.test").await);
}

#[tokio::test(start_paused = true)]
async fn drops_errors_and_panics_leak_no_permit() {
    let script = [unread(), Reply::hang(), Reply::error(|| "failed"), Reply::panic(), unread()];
    let (mut service, _) = around(one_permit().on_event(|_| panic!("scripted")), script);
    drop(send(&service, get()).await.unwrap());
    cancel(start(send(&service, get())).await).await;
    assert_eq!(send(&service, get()).await.unwrap_err().kind(), ErrorKind::Inner);
    assert!(start(send(&service, get())).await.await.unwrap_err().is_panic());
    drop(ServiceExt::<Request<TestBody>>::ready(&mut service).await.unwrap().call(get()));

    let _held = send(&service, get()).await.unwrap();
    assert!(is_full(&service, "a.test").await);
}

#[tokio::test(start_paused = true)]
async fn readiness_holds_no_permit() {
    let (service, _) = around(one_permit(), [200]);
    let _ready = ServiceExt::<Request<TestBody>>::ready_oneshot(service.clone()).await.unwrap();
    assert!(!is_full(&service, "a.test").await);
}

#[tokio::test(start_paused = true)]
async fn the_response_body_is_kept() {
    assert_body_is_kept(BulkheadLayer::new(1)).await;
}
