use crate::{Server, readiness};
use serde_json::json;
use staunch_core::ErrorKind;
use staunch_health::{HealthLayer, Signal};
use staunch_mock::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use tokio::time::{advance, sleep};

const SHED: Option<ErrorKind> = Some(ErrorKind::Overloaded);

fn shedding_on(signal: Signal) -> Server {
    Server::new(HealthLayer::builder().shed_on("load", signal), [200])
}

/// Time passes with no task running, as when one blocks the runtime.
async fn stall(millis: u64) {
    settle().await;
    advance(ms(millis)).await;
    settle().await;
}

#[tokio::test(start_paused = true)]
async fn requests_are_shed_while_the_signal_is_on_and_readiness_only_degrades() {
    let on = Arc::new(AtomicBool::new(false));
    let seen = on.clone();
    let builder = HealthLayer::builder()
        .shed_on("quiet", Signal::new(|| false))
        .shed_on("queue", Signal::new(move || seen.load(SeqCst)))
        .retry_after(secs(7))
        .exempt(|request| request.method() == "POST");
    let server = Server::new(builder, [200]);
    assert_eq!(server.refusal().await, None);

    on.store(true, SeqCst);
    let error = send(&server.service, get()).await.unwrap_err();
    assert_eq!(Some(error.kind()), SHED);
    assert_eq!(error.to_response().status(), 503);
    assert_eq!(error.to_response().headers()["retry-after"], "7");
    assert_eq!(send(&server.service, post()).await.unwrap().status(), 200);
    assert_eq!(
        readiness(&server.health).await,
        (200, json!({ "status": "degraded", "shedding": ["queue"] }))
    );

    on.store(false, SeqCst);
    assert_eq!((server.refusal().await, server.health.in_flight()), (None, 0));
    assert_eq!(server.events.names(), ["shedding_started", "refused", "shedding_ended"]);
    assert!(server.events.all().iter().all(|event| event.key.as_deref() == Some("queue")));
}

#[tokio::test(start_paused = true)]
async fn a_signal_that_panics_sheds_nothing() {
    let server = shedding_on(Signal::new(|| panic!("a broken signal")));
    assert_eq!((server.refusal().await, readiness(&server.health).await.0), (None, 200));
}

#[tokio::test(start_paused = true)]
async fn memory_is_shed_on_as_the_process_grows_and_is_read_ten_times_a_second() {
    const MIB: usize = 1 << 20;
    let resident = memory_stats::memory_stats().unwrap().physical_mem;
    // Far more than the tests that run beside this one take.
    let server = shedding_on(Signal::memory_above((resident + 128 * MIB) as u64));
    assert_eq!(server.refusal().await, None);
    let _ballast = std::hint::black_box(vec![1_u8; 192 * MIB]);
    sleep(ms(99)).await;
    assert_eq!(server.refusal().await, None);
    sleep(ms(1)).await;
    assert_eq!(server.refusal().await, SHED);
}

#[tokio::test(start_paused = true)]
async fn lasting_lag_sheds_and_one_pause_does_not() {
    let server = shedding_on(Signal::runtime_lag_above(ms(100)));
    assert_eq!(server.refusal().await, None);
    for (millis, refusal) in
        [(5000, None), (150, None), (150, None), (151, None), (151, SHED), (900, SHED), (50, None)]
    {
        stall(millis).await;
        assert_eq!(server.refusal().await, refusal, "after {millis} ms");
    }
}

#[test]
fn the_lag_signal_moves_to_a_new_runtime_and_its_task_ends_with_it() {
    let server = shedding_on(Signal::runtime_lag_above(ms(100)));
    let lag = async |server: &Server| {
        assert_eq!(server.refusal().await, None);
        stall(500).await;
        stall(500).await;
        assert_eq!(server.refusal().await, SHED);
    };
    paused(lag(&server));
    paused(async move {
        lag(&server).await;
        drop(server);
        sleep(secs(1)).await;
        assert_eq!(tokio::runtime::Handle::current().metrics().num_alive_tasks(), 0);
    });
}
