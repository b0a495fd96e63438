use crate::{Rig, after_failures};
use http::{Request, Response};
use staunch_core::{CircuitState, Error};
use staunch_mock::*;
use tower::{Layer, service_fn};

#[tokio::test(start_paused = true)]
async fn each_origin_has_its_own_circuit() {
    let rig = Rig::new(after_failures(1).per_origin());
    rig.pass(1, 500).await;
    for (host, admitted) in [("A.TEST:80", false), ("a.test:81", true), ("b.test", true)] {
        assert_eq!(rig.admits_to(host, 200).await, admitted, "{host}");
    }
    assert_eq!(rig.events.all()[0].key.as_deref(), Some("http://a.test:80"));
}

#[tokio::test(start_paused = true)]
async fn a_key_function_divides_circuits_and_its_keys_are_not_printed() {
    let rig = Rig::new(after_failures(1).per_key(|head| head.uri().host().map(String::from)));
    assert!(rig.admits_to("hunter2:1", 500).await);
    assert!(!rig.admits_to("hunter2:2", 200).await);
    assert!(rig.admits_to("other", 200).await);
    assert!(!format!("{:?}", rig.events.all()).contains("hunter2"));
}

#[tokio::test(start_paused = true)]
async fn an_open_circuit_is_not_forgotten_to_make_room() {
    let rig = Rig::new(after_failures(1).per_origin().max_keys(2));
    rig.pass(1, 500).await;
    for host in 0..50 {
        assert!(rig.admits_to(&format!("h{host}.test"), 200).await);
    }
    assert!(!rig.admits(200).await);
    assert!(!rig.events.names().contains(&"keys_full"));
}

#[tokio::test(start_paused = true)]
async fn with_no_room_a_new_key_passes_uncounted() {
    let rig = Rig::new(after_failures(1).per_origin().max_keys(1));
    rig.pass(1, 500).await;
    for _ in 0..2 {
        assert!(rig.admits_to("b.test", 500).await);
    }
    assert_eq!(rig.notable(), ["circuit_changed", "keys_full", "keys_full"]);
}

#[tokio::test(start_paused = true)]
async fn of_a_million_hosts_at_most_10_000_are_remembered() {
    let layer = after_failures(2).per_origin().build().unwrap();
    let service = layer.layer(service_fn(|_| async {
        Response::builder().status(500).body(()).map_err(Error::new)
    }));
    let fail = async |host| {
        send(&service, Request::get(format!("http://h{host}")).body(()).unwrap()).await.unwrap()
    };
    for host in 0..1_000_000 {
        fail(host).await;
    }
    // A second failure opens the circuit of a host whose first is remembered.
    for host in (980_000..1_000_000).rev() {
        fail(host).await;
    }
    let circuits = layer.handle().statuses();
    assert!(circuits.len() <= 10_000, "{}", circuits.len());
    assert!(circuits.iter().any(|circuit| circuit.state == CircuitState::Open));
}

#[tokio::test(start_paused = true)]
async fn idle_keys_make_room_among_many_open_circuits() {
    let rig = Rig::new(after_failures(1).per_origin().max_keys(1000));
    for host in 0..1000 {
        rig.admits_to(&format!("h{host}.test"), if host < 500 { 500 } else { 200 }).await;
    }
    rig.pass(1, 500).await;
    assert!(!rig.admits(200).await, "the new key was not counted, though 500 keys are idle");
}

#[tokio::test(start_paused = true)]
async fn an_origin_that_was_called_again_outlasts_one_that_was_not() {
    for (again, other) in [("a.test", "b.test"), ("b.test", "a.test")] {
        let rig = Rig::new(after_failures(9).per_origin().max_keys(2));
        for host in ["a.test", "b.test", again, "c.test"] {
            assert!(rig.admits_to(host, 200).await);
        }
        let kept = format!("{:?}", rig.handle.statuses());
        assert!(kept.contains(again) && !kept.contains(other), "{kept}");
    }
}

#[test]
fn the_keys_of_one_origin_are_equal_across_layers_and_spellings() {
    let key = |origin| {
        let layer = after_failures(1).per_origin().build().unwrap();
        layer.handle().for_key(origin).unwrap().status().key.unwrap()
    };
    assert_eq!(key("http://a.test"), key("HTTP://A.test:80"));
    assert_ne!(key("http://a.test"), key("https://a.test"));
}
