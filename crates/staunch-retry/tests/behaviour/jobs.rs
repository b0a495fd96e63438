use crate::{around, gave_up, reasons, steady};
use http::Request;
use staunch_core::store::{Draft, Expect, Store, Table, Written};
use staunch_core::{Attempts, Error, ErrorKind, GiveUp};
use staunch_mock::*;
use staunch_retry::{JobId, RetryBuilder};
use std::cell::Cell;
use std::future::pending;
use tokio::time::{sleep, timeout};

const KEY: &str = "9ae72cd92f1af3ac4a9cc7bafcff3f0403fdeb485d46cd5318c5a772cc4e30f7";
const TWO_ATTEMPTS: &[u8] = include_bytes!("../fixtures/attempt-count-v1.bin");

fn job() -> Request<TestBody> {
    extended(get(), JobId::new("job"))
}

fn on(store: &FaultyStore) -> RetryBuilder {
    steady().store(store.clone()).attempt_header(http::HeaderName::from_static("attempt"))
}

async fn stored(store: &FaultyStore) -> Option<Vec<u8>> {
    store.get(&Table::durable("retry/retry"), KEY).await.unwrap().map(|record| record.value.into())
}

async fn holding(value: &[u8]) -> FaultyStore {
    let (store, draft) = (FaultyStore::default(), Draft::new(value.to_vec()));
    let written = store.write(&Table::durable("retry/retry"), KEY, Expect::Any, Some(draft)).await;
    assert!(matches!(written, Ok(Written::Done)));
    store
}

#[tokio::test(start_paused = true)]
async fn a_job_goes_on_from_its_count_in_a_new_process_and_then_is_not_sent() {
    let (store, events) = (FaultyStore::default(), Events::default());
    let (first, mock) = around(on(&store), [503]);
    assert!(timeout(ms(1500), send(&first, job())).await.is_err());
    assert_eq!(mock.sent("attempt"), ["1", "2"]);
    assert_eq!(stored(&store).await.unwrap(), TWO_ATTEMPTS);

    let (second, mock) = around(on(&store), [503]);
    assert_eq!(gave_up(&send(&second, job()).await.unwrap()), Some(GiveUp::Exhausted));
    assert_eq!(mock.sent("attempt"), ["3", "4"]);

    let (third, mock) = around(on(&store).on_event(events.listener()), [200]);
    let error = send(&third, job()).await.unwrap_err();
    assert_eq!((error.kind(), error.attempts(), mock.count()), (ErrorKind::Exhausted, Some(4), 0));
    assert_eq!(
        (error.gave_up(), reasons(&events)),
        (Some(GiveUp::Exhausted), vec![GiveUp::Exhausted])
    );
    assert!(send(&third, extended(get(), JobId::new("another"))).await.is_ok());
    assert!(send(&around(on(&store).name("other"), [200]).0, job()).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_crash_loop_ends_because_each_attempt_is_counted_first() {
    let (store, calls) = (FaultyStore::default(), Cell::new(0));
    let mut endings = Vec::new();
    for _ in 0..6 {
        let retry = on(&store).build().unwrap();
        let running = retry.run_job(JobId::new("job"), || {
            calls.set(calls.get() + 1);
            pending::<Result<(), Error>>()
        });
        endings.extend(timeout(secs(1), running).await.map(|ended| ended.unwrap_err().gave_up()));
    }
    assert_eq!((calls.get(), endings), (4, vec![Some(GiveUp::Exhausted); 2]));
}

#[tokio::test(start_paused = true)]
async fn a_success_clears_the_count_of_version_1() {
    let store = holding(TWO_ATTEMPTS).await;
    let response = send(&around(on(&store), [200]).0, job()).await.unwrap();
    assert_eq!(response.extensions().get::<Attempts>().unwrap().count(), 3);
    assert_eq!(stored(&store).await, None);

    let (store, calls) = (holding(TWO_ATTEMPTS).await, Cell::new(0));
    let second_time_lucky = || async {
        calls.set(calls.get() + 1);
        if calls.get() == 2 { Ok(()) } else { Err(std::io::Error::other("not yet")) }
    };
    on(&store).build().unwrap().run_job(JobId::new("job"), second_time_lucky).await.unwrap();
    assert_eq!(stored(&store).await, None);
}

#[tokio::test(start_paused = true)]
async fn a_count_expires_or_is_forgotten() {
    let builder = steady().max_retries(0).keep_jobs_for(secs(60));
    let ((retry, mock), layer) = (around(builder.clone(), [503]), builder.build().unwrap());
    for (wait, sent) in [(0, 1), (59, 1), (1, 2), (0, 2)] {
        sleep(secs(wait)).await;
        let _ = send(&retry, job()).await;
        assert_eq!(mock.count(), sent);
    }
    layer.forget_job(JobId::new("job")).await.unwrap();
    assert_eq!(send(&retry, job()).await.unwrap().status(), 503);
    let error = steady().keep_jobs_for(secs(0)).build().unwrap_err();
    assert_eq!(error.to_string(), "`keep_jobs_for` must be above zero");
}

#[tokio::test(start_paused = true)]
async fn calls_at_once_share_the_jobs_attempts() {
    let (retry, mock) = around(on(&FaultyStore::default()), [503]);
    let calls: Vec<_> = (0..3).map(|_| tokio::spawn(send(&retry, job()))).collect();
    for call in calls {
        assert_eq!(gave_up(&call.await.unwrap().unwrap()), Some(GiveUp::Exhausted));
    }
    assert_eq!(mock.sent("attempt"), ["1", "2", "3", "4"]);
}

#[tokio::test(start_paused = true)]
async fn a_refused_attempt_is_given_back() {
    let store = holding(TWO_ATTEMPTS).await;
    let (layer, open) = (on(&store).build().unwrap(), || Error::from(ErrorKind::CircuitOpen));
    let refusing =
        tower::service_fn(move |_| async move { Err::<http::Response<TestBody>, _>(open()) });
    let retry = tower::Layer::layer(&layer, refusing);
    for _ in 0..5 {
        assert_eq!(send(&retry, job()).await.unwrap_err().kind(), ErrorKind::CircuitOpen);
        let result = layer.run_job(JobId::new("job"), || async { Err::<(), _>(open()) }).await;
        assert_eq!(result.unwrap_err().kind(), ErrorKind::CircuitOpen);
    }
    assert_eq!(stored(&store).await.unwrap(), TWO_ATTEMPTS);
}

#[tokio::test(start_paused = true)]
async fn without_the_store_a_job_is_counted_within_its_call_and_that_is_reported() {
    for fault in [Fault::Fails, Fault::Hangs, Fault::ReadOnly] {
        let (store, events) = (FaultyStore::default(), Events::default());
        store.set(fault);
        let (retry, mock) = around(on(&store).on_event(events.listener()), [503]);
        let (response, took) = timed(send(&retry, job())).await;
        assert_eq!(gave_up(&response.unwrap()), Some(GiveUp::Exhausted));
        assert_eq!(mock.sent("attempt"), ["1", "2", "3", "4"]);
        assert!(took <= secs(7), "{took:?}");
        assert_eq!(events.names()[0], "store_failed");
        let forgetting = on(&store).build().unwrap().forget_job(JobId::new("job")).await;
        assert_eq!(forgetting.unwrap_err().kind(), ErrorKind::Store);
    }
}

#[tokio::test(start_paused = true)]
async fn a_store_that_returns_catches_up_with_the_call() {
    let store = FaultyStore::default();
    store.set(Fault::Fails);
    let call = start(send(&around(on(&store), [503]).0, job())).await;
    store.set(Fault::None);
    sleep(ms(1500)).await;
    cancel(call).await;
    assert_eq!(stored(&store).await.unwrap(), TWO_ATTEMPTS);
}

#[tokio::test(start_paused = true)]
async fn an_unknown_version_or_a_damaged_count_is_reported_and_left_untouched() {
    for (byte, says) in [(0, "is of version 2"), (1, "is damaged")] {
        let mut spoilt = TWO_ATTEMPTS.to_vec();
        spoilt[byte] ^= 3;
        let (store, events) = (holding(&spoilt).await, Events::default());
        let (retry, _) = around(on(&store).on_event(events.listener()), [503, 200]);
        assert_eq!(send(&retry, job()).await.unwrap().status(), 200);
        assert!(events.all()[0].debug.contains(says), "{:?}", events.all());
        assert_eq!(stored(&store).await.unwrap(), spoilt);
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_without_a_job_never_touches_the_store() {
    let store = FaultyStore::default();
    let (retry, _) = around(on(&store), [503, 200]);
    assert_eq!(send(&retry, extended(get(), 7_u8)).await.unwrap().status(), 200);
    assert_eq!(store.calls(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_contested_count_is_tried_100_times_and_then_the_attempt_is_made() {
    let (store, events) = (FaultyStore::default(), Events::default());
    store.set(Fault::Contested);
    let (retry, mock) = around(on(&store).on_event(events.listener()), [Reply::hang()]);
    let _call = start(send(&retry, job())).await;
    assert_eq!((store.drafts().len(), mock.count()), (100, 1));
    assert_eq!(events.names(), ["store_failed"]);
}
