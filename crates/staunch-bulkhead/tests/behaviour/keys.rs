use crate::{around, is_full, one_permit, unread};
use staunch_mock::*;
use std::ops::Range;
use tower::Layer;

/// Calls these numbered hosts, while the `held` ones keep their permits. Gives those with no pool left.
async fn evicted(max_keys: usize, hosts: &[usize], held: Range<usize>) -> Vec<usize> {
    let layer = one_permit().per_origin().max_keys(max_keys).build().unwrap();
    let (service, mut answers) = (layer.layer(Mock::new([unread()])), Vec::new());
    for host in hosts {
        let answer = send(&service, get_from(&format!("h{host}"))).await.unwrap();
        answers.extend(held.contains(host).then_some(answer));
    }
    let pools = layer.handle().statuses().into_iter();
    let kept: Vec<_> = pools.map(|pool| pool.key.unwrap().to_string()).collect();
    let all = 0..=*hosts.last().unwrap();
    all.filter(|host| !kept.contains(&format!("http://h{host}:80"))).collect()
}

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

#[tokio::test(start_paused = true)]
async fn the_first_four_origins_are_never_evicted_from_a_table_of_100() {
    for (max_keys, first_evicted) in [(99, 0), (100, 4)] {
        assert_eq!(evicted(max_keys, &Vec::from_iter(0..1000), 0..0).await[0], first_evicted);
    }
}

#[tokio::test(start_paused = true)]
async fn the_search_for_room_settles_for_a_recent_key_after_32_entries() {
    // It starts at the second entry.
    for (recent, victim) in [(31, 32), (32, 1)] {
        let hosts: Vec<_> = (0..40).chain(1..=recent).chain([40]).collect();
        assert_eq!(evicted(40, &hosts, 0..0).await, [victim]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_search_for_room_goes_through_the_whole_table_while_no_key_can_go() {
    assert_eq!(evicted(40, &Vec::from_iter(0..=40), 1..40).await, [0]);
}
