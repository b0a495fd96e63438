use crate::{Rig, after_failures};
use serde_json::{Value, from_value, json, to_value};
use staunch_circuit_breaker::{Mode, Snapshot};
use staunch_core::CircuitState::{Closed, Open};
use staunch_mock::*;
use std::time::Duration;
use tokio::time::sleep;

fn fixture() -> Value {
    serde_json::from_str(include_str!("../fixtures/snapshot-v1.json")).unwrap()
}

/// A snapshot, through JSON, as if taken so many milliseconds ago.
fn saved(rig: &Rig, age_ms: i64) -> Snapshot {
    let mut json = to_value(rig.handle.snapshot()).unwrap();
    json["taken_at_unix_ms"] = json!(json["taken_at_unix_ms"].as_i64().unwrap() - age_ms);
    from_value(json).unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_circuit_saved_open_comes_back_open_for_the_time_that_is_left() {
    let old = Rig::new(after_failures(1).open_for(secs(1000)));
    old.pass(1, 500).await;
    sleep(secs(100)).await;
    // A wall clock that went backwards must not lengthen the wait.
    for (age_ms, left) in [(0, 900), (300_000, 600), (-300_000, 900)] {
        let new = Rig::new(after_failures(1));
        assert_eq!(new.handle.restore(&saved(&old, age_ms)), 0);
        let wait = send(&new.service, get()).await.unwrap_err().retry_after().unwrap();
        assert!((secs(left - 30)..=secs(left)).contains(&wait), "{wait:?}");
        assert_eq!(new.events.states(), ["open"]);
    }
}

#[tokio::test(start_paused = true)]
async fn with_no_time_left_or_saved_half_open_the_next_call_is_a_probe() {
    let old = Rig::new(after_failures(1));
    old.pass(1, 500).await;
    let expired = saved(&old, 60_000);
    old.handle.half_open();
    for snapshot in [expired, saved(&old, 0)] {
        let new = Rig::new(after_failures(9));
        assert_eq!(new.handle.restore(&snapshot), 0);
        new.pass(1, 500).await;
        assert_eq!(new.events.states(), ["open", "half_open", "open"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_version_1_file_is_read_and_written_in_the_same_shape() {
    let rig = Rig::new(after_failures(1).per_origin().max_open_for(secs(600)));
    assert_eq!(rig.handle.restore(&from_value(fixture()).unwrap()), 0);
    let status = |host| rig.handle.for_key(&format!("http://{host}.test")).unwrap().status();
    for (host, state, mode) in [
        ("due", Open, Mode::Automatic),
        ("open", Open, Mode::Automatic),
        ("forced-open", Open, Mode::ForcedOpen),
        ("forced-closed", Closed, Mode::ForcedClosed),
        ("disabled", Closed, Mode::Disabled),
    ] {
        assert_eq!((status(host).state, status(host).mode), (state, mode), "{host}");
    }
    let timeless = |mut json: Value| {
        assert!(json["taken_at_unix_ms"].take().is_u64());
        let circuits = json["circuits"].as_array_mut().unwrap();
        circuits.sort_by_key(|circuit| circuit["key"].to_string());
        for circuit in circuits {
            circuit["open_for_ms"] = circuit["open_for_ms"].is_u64().into();
        }
        json
    };
    assert_eq!(timeless(to_value(rig.handle.snapshot()).unwrap()), timeless(fixture()));

    assert!(!rig.admits_to("open.test", 200).await);
    assert_eq!(status("due").next_probe, Some(Duration::ZERO));
    assert!(rig.admits_to("due.test", 500).await);
    assert_eq!(status("due").next_probe, Some(secs(40)), "the third failed probe");
}

#[test]
fn an_unknown_version_is_an_error_that_names_it() {
    for text in [r#"{"version": 2, "taken_at_unix_ms": 0, "circuits": []}"#, r#"{"version": 2}"#] {
        let error = serde_json::from_str::<Snapshot>(text).unwrap_err();
        assert!(error.to_string().contains("version 2"), "{error}");
    }
}

#[tokio::test(start_paused = true)]
async fn circuits_with_no_place_in_the_layer_are_counted() {
    let snapshot = from_value(fixture()).unwrap();
    let single = Rig::new(after_failures(1));
    assert_eq!(single.handle.restore(&snapshot), 5);
    assert!(single.admits(200).await);
    assert_eq!(Rig::new(after_failures(1).per_origin().max_keys(2)).handle.restore(&snapshot), 3);
}

#[tokio::test(start_paused = true)]
async fn a_whole_snapshot_resets_other_circuits_and_one_of_a_key_does_not() {
    let old = Rig::new(after_failures(1).per_origin().open_for(secs(1000)));
    old.pass(1, 500).await;
    let one = old.handle.for_key("http://a.test").unwrap().snapshot();
    for (snapshot, resets) in [(saved(&old, 0), true), (one, false)] {
        let new = Rig::new(after_failures(1).per_origin());
        new.admits_to("b.test", 500).await;
        assert_eq!(new.handle.restore(&snapshot), 0);
        assert_eq!((new.admits(200).await, new.admits_to("b.test", 200).await), (false, resets));
    }
}

#[tokio::test(start_paused = true)]
async fn a_layer_saved_forced_open_refuses_new_keys() {
    let [old, new] = [(); 2].map(|()| Rig::new(after_failures(1).per_origin()));
    old.handle.force_open();
    assert_eq!(new.handle.restore(&saved(&old, 0)), 0);
    assert!(!new.admits(200).await);
}

#[tokio::test(start_paused = true)]
async fn keys_of_any_length_survive_and_are_not_printed() {
    for length in [1, 1000] {
        let builder = after_failures(1).open_for(secs(1000));
        let builder = builder.per_key(move |_| Some("hunter2".repeat(length)));
        let (old, new) = (Rig::new(builder.clone()), Rig::new(builder));
        old.pass(1, 500).await;
        assert!(!format!("{:?}", saved(&old, 0)).contains("hunter2"));
        assert_eq!(new.handle.restore(&saved(&old, 0)), 0);
        assert!(!new.admits(200).await, "{length}");
    }
}
