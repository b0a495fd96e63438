use crate::{around, is_full, one_permit, unread};
use staunch_mock::*;

#[tokio::test(start_paused = true)]
async fn each_origin_has_its_own_pool() {
    let (service, _) = around(one_permit().per_origin(), [unread()]);
    let _held = send(&service, get()).await.unwrap();
    for (host, full) in [("A.TEST:80", true), ("a.test:81", false), ("b.test", false)] {
        assert_eq!(is_full(&service, host).await, full, "{host}");
    }
}

#[tokio::test(start_paused = true)]
async fn long_keys_stay_distinct_and_requests_without_one_share_a_pool() {
    let builder = one_permit().per_key(|head| Some("é".repeat(500) + head.uri().port()?.as_str()));
    let (service, _) = around(builder, [unread()]);
    let _held = (
        send(&service, get_from("a:1")).await.unwrap(),
        send(&service, get_from("a")).await.unwrap(),
    );
    for (host, full) in [("b:1", true), ("a:2", false), ("b", true)] {
        assert_eq!(is_full(&service, host).await, full, "{host}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_held_permit_is_not_forgotten_to_make_room() {
    let events = Events::default();
    let (service, _) =
        around(one_permit().per_origin().max_keys(2).on_event(events.listener()), [unread()]);
    let _held = send(&service, get()).await.unwrap();
    for host in 0..50 {
        assert!(!is_full(&service, &format!("h{host}.test")).await);
    }
    assert!(is_full(&service, "a.test").await);
    assert_eq!(events.names(), ["refused"]);
}

#[tokio::test(start_paused = true)]
async fn with_no_room_new_keys_share_one_pool() {
    let events = Events::default();
    let (service, _) =
        around(one_permit().per_origin().max_keys(1).on_event(events.listener()), [unread()]);
    let first = send(&service, get()).await.unwrap();
    let _overflow = send(&service, get_from("b.test")).await.unwrap();
    assert!(is_full(&service, "c.test").await);
    assert_eq!(events.names(), ["keys_full", "keys_full", "refused"]);
    drop(first);
    assert!(!is_full(&service, "c.test").await);
}

#[tokio::test(start_paused = true)]
async fn a_key_function_that_panics_harms_no_other_call() {
    let builder =
        one_permit().per_key(|head| Some(head.uri().port().expect("scripted").to_string()));
    let (service, _) = around(builder, [200]);
    assert!(start(send(&service, get())).await.await.unwrap_err().is_panic());
    assert!(!is_full(&service, "a.test:1").await);
}
