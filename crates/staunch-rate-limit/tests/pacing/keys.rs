//! Who shares a quota.

use crate::{after, throttled, wait_of};
use staunch_mock::{Events, Mock, Reply, get_from, request, secs, send};
use staunch_rate_limit::PaceLayer;
use std::time::Duration;
use tower::Layer;

#[tokio::test(start_paused = true)]
async fn a_pause_covers_every_path_of_its_origin_and_no_other_origin() {
    let (service, _) = after(&PaceLayer::new(), throttled("5")).await;
    for uri in ["http://b.test/", "https://a.test/", "http://a.test:81/"] {
        assert_eq!(wait_of(&service, request("GET", uri, &[])).await, Duration::ZERO, "{uri}");
    }
    assert_eq!(wait_of(&service, request("POST", "http://a.test/other", &[])).await, secs(5));
}

#[tokio::test(start_paused = true)]
async fn one_tenant_does_not_stall_another_and_no_credential_is_shown() {
    for header in ["authorization", "x-api-key"] {
        let events = Events::default();
        let layer = PaceLayer::builder().on_event(events.listener()).build().unwrap();
        let service = layer.layer(Mock::new([throttled("5"), Reply::status(200)]));
        let from = |tenant| request("GET", "http://a.test/", &[(header, tenant)]);
        send(&service, from("hunter2")).await.unwrap();

        assert_eq!(wait_of(&service, from("other")).await, Duration::ZERO);
        assert_eq!(wait_of(&service, get_from("a.test")).await, Duration::ZERO);
        assert_eq!(wait_of(&service, from("hunter2")).await, secs(5));
        let shown = format!("{:?} {:?} {layer:?}", events.all(), layer.handle().statuses());
        assert!(shown.contains("a.test") && !shown.contains("hunter2"), "{shown}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_users_key_replaces_origin_and_credentials() {
    let by_path = PaceLayer::builder().per_key(|request| Some(request.uri().path().to_owned()));
    let (service, _) = after(&by_path.build().unwrap(), throttled("5")).await;
    assert_eq!(wait_of(&service, request("GET", "http://a.test/x", &[])).await, Duration::ZERO);
    assert_eq!(wait_of(&service, get_from("b.test")).await, secs(5));
}

#[tokio::test(start_paused = true)]
async fn idle_keys_make_room_and_a_paused_one_is_kept() {
    let layer = PaceLayer::builder().max_keys(4).build().unwrap();
    let (service, _) = after(&layer, throttled("5")).await;
    for host in 0..100 {
        assert_eq!(wait_of(&service, get_from(&format!("{host}.test"))).await, Duration::ZERO);
    }
    assert_eq!(layer.handle().statuses().len(), 4);
    assert_eq!(wait_of(&service, get_from("a.test")).await, secs(5));
}

#[tokio::test(start_paused = true)]
async fn keys_without_room_share_one_pace() {
    let events = Events::default();
    let layer = PaceLayer::builder().max_keys(1).on_event(events.listener()).build().unwrap();
    let (service, mock) = after(&layer, throttled("50")).await;
    mock.script([throttled("5"), Reply::status(200)]);
    send(&service, get_from("b.test")).await.unwrap();
    assert_eq!(wait_of(&service, get_from("c.test")).await, secs(5));
    assert!(events.names().contains(&"keys_full"));
}
