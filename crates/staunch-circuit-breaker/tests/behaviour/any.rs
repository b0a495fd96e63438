use crate::after_failures;
use staunch_core::{BoxError, CircuitState, Error, ErrorKind, Verdict};
use staunch_mock::*;
use std::future::{Ready, pending, ready};
use std::io;
use tower::{Layer, service_fn};

#[derive(Debug, PartialEq)]
enum DbError {
    Down,
    Refused(ErrorKind),
}

impl From<Error> for DbError {
    fn from(error: Error) -> Self {
        Self::Refused(error.kind())
    }
}

#[tokio::test(start_paused = true)]
async fn a_function_borrows_keeps_its_error_type_and_is_not_called_while_open() {
    let (layer, mut calls) = (after_failures(2).build().unwrap(), 0);
    for expected in [DbError::Down, DbError::Down, DbError::Refused(ErrorKind::CircuitOpen)] {
        let result = layer.run(|| async {
            calls += 1;
            Err::<(), _>(DbError::Down)
        });
        assert_eq!(result.await, Err(expected));
    }
    assert_eq!(calls, 2);
}

#[tokio::test(start_paused = true)]
async fn functions_and_services_share_the_circuit_its_events_and_its_handle() {
    let events = Events::default();
    let layer = after_failures(3).on_event(events.listener()).build().unwrap();
    let http = layer.layer(Mock::new([500]));
    let is_odd = |result: &Result<u8, Error>| match result {
        Ok(number) if number % 2 == 0 => Verdict::SUCCESS,
        _ => Verdict::FAILURE,
    };
    let other = layer.for_any(is_odd).layer(service_fn(|n: u8| ready(Ok::<_, io::Error>(n))));

    assert_eq!(send(&other, 2).await.unwrap(), 2);
    assert_eq!(send(&other, 3).await.unwrap(), 3);
    send(&http, get()).await.unwrap();
    assert_eq!(layer.handle().status().calls, 3);
    assert_eq!(layer.run_any(|| ready("down"), |_| Verdict::FAILURE).await.unwrap(), "down");

    for error in [
        send(&other, 2).await.unwrap_err(),
        send(&http, get()).await.unwrap_err(),
        layer.run_any(|| ready(()), |()| Verdict::SUCCESS).await.unwrap_err(),
    ] {
        assert_eq!((error.kind(), error.retry_after()), (ErrorKind::CircuitOpen, Some(secs(5))));
    }
    let count = |name| events.names().iter().filter(|&&other| other == name).count();
    assert_eq!(["call_succeeded", "call_failed", "refused"].map(count), [1, 3, 3]);
}

#[tokio::test(start_paused = true)]
async fn a_refusal_from_further_in_is_no_failure_however_it_is_wrapped() {
    fn full<E: From<Error>>() -> Ready<Result<(), E>> {
        ready(Err(Error::from(ErrorKind::BulkheadFull).into()))
    }
    let layer = after_failures(1).build().unwrap();
    layer.run(full::<Error>).await.unwrap_err();
    layer.run(full::<BoxError>).await.unwrap_err();
    layer.run(full::<io::Error>).await.unwrap_err();
    assert_eq!(layer.handle().status().state, CircuitState::Closed);
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_is_dropped_or_whose_classifier_panics_frees_its_slot() {
    let layer = after_failures(1).successes_to_close(1).build().unwrap();
    layer.handle().half_open();
    let (first, second) = (layer.clone(), layer.clone());
    cancel(start(async move { first.run(pending::<Result<(), Error>>).await }).await).await;
    let task = start(async move { second.run_any(|| ready(()), |()| panic!("scripted")).await });
    assert!(task.await.await.unwrap_err().is_panic());
    layer.run(|| ready(Ok::<_, Error>(()))).await.unwrap();
    assert_eq!(layer.handle().status().state, CircuitState::Closed);
}
