use crate::{around, budget_of, gave_up, reasons, steady};
use staunch_core::{BoxError, Error, ErrorKind, GiveUp, Verdict, deadline};
use staunch_mock::*;
use std::cell::Cell;
use std::future::ready;
use std::io::{self, ErrorKind::ConnectionReset};
use std::rc::Rc;
use std::sync::mpsc;
use tokio::time::Instant;
use tower::{Layer, service_fn};

/// How often a function that always fails with `error` is called.
async fn calls<E: 'static>(error: impl Fn() -> E) -> u32 {
    let (retry, mut calls) = (steady().build().unwrap(), 0);
    let call = || {
        calls += 1;
        ready(Err::<(), E>(error()))
    };
    assert!(retry.run(call).await.is_err());
    calls
}

fn by_result<T>(result: &Result<T, Error>) -> Verdict {
    if result.is_ok() { Verdict::SUCCESS } else { Verdict::FAILURE }
}

#[tokio::test(start_paused = true)]
async fn a_function_may_borrow_need_not_be_send_and_returns_its_own_error() {
    #[derive(Debug, PartialEq)]
    struct Down(u32);

    let events = Events::default();
    let retry = steady().on_event(events.listener()).build().unwrap();
    let (count, text) = (Rc::new(Cell::new(0)), String::from("borrowed"));
    let call = || async {
        count.set(count.get() + 1);
        if count.get() == 6 { Ok(text.as_str()) } else { Err(Down(count.get())) }
    };
    assert_eq!(timed(retry.run(call)).await, (Err(Down(4)), secs(3)));
    assert_eq!(retry.run(call).await, Ok("borrowed"));
    assert_eq!(events.names(), ["retry", "retry", "retry", "gave_up", "retry", "recovered"]);
}

#[tokio::test(start_paused = true)]
async fn a_function_that_borrows_can_be_retried_in_a_spawned_task() {
    async fn length(text: &str) -> Result<usize, BoxError> {
        tokio::task::yield_now().await;
        Ok(text.len())
    }

    let retry = steady().build().unwrap();
    let task = tokio::spawn(async move {
        let text = String::from("four");
        let first = retry.run(|| length(&text)).await.unwrap();
        let second = retry.run_any(|| async { text.as_str() }, |_| Verdict::SUCCESS).await;
        first + second.len()
    });
    assert_eq!(task.await.unwrap(), 8);
}

#[tokio::test(start_paused = true)]
async fn a_classifier_judges_any_result_and_may_choose_the_wait() {
    let mut results = [None, None, Some(7)].into_iter();
    let retry = steady().build().unwrap();
    let polling = retry.run_any(
        || ready(results.next().unwrap()),
        |result| result.map_or(Verdict::repeat_after(ms(300)), |_| Verdict::SUCCESS),
    );
    assert_eq!(timed(polling).await, (Some(7), ms(600)));
}

#[tokio::test(start_paused = true)]
async fn a_refusal_is_not_retried_however_it_is_boxed() {
    let open = || Error::from(ErrorKind::CircuitOpen);
    assert_eq!(calls(open).await, 1);
    assert_eq!(calls(|| BoxError::from(open())).await, 1);
    assert_eq!(calls(|| io::Error::other(open())).await, 1);
    assert_eq!(calls(|| Error::from(ErrorKind::Timeout)).await, 4);
}

#[tokio::test(start_paused = true)]
async fn a_function_keeps_to_the_deadline_the_total_time_and_the_cap_on_hints() {
    for (builder, left, hint, reason, took) in [
        (steady(), 1500, None, GiveUp::Deadline, 1),
        (steady().max_elapsed(ms(2500)), 9000, None, GiveUp::Deadline, 2),
        (steady(), 900_000, Some(secs(61)), GiveUp::Hint, 0),
    ] {
        let events = Events::default();
        let retry = builder.on_event(events.listener()).build().unwrap();
        let call = retry.run_any(|| ready(()), |()| Verdict::FAILURE.with_hint(hint));
        assert_eq!(timed(deadline::until(Instant::now() + ms(left), call)).await.1, secs(took));
        assert_eq!(reasons(&events), [reason]);
    }
}

#[tokio::test(start_paused = true)]
async fn functions_and_requests_with_no_host_share_the_layers_budget() {
    let retry = steady().budget(budget_of(2)).build().unwrap();
    assert_eq!(timed(retry.run(|| ready(Err::<(), _>(())))).await.1, secs(2));
    let mock = Mock::new([503]);
    let response = send(&retry.layer(mock.clone()), request("GET", "/", &[])).await.unwrap();
    assert_eq!((gave_up(&response), mock.count()), (Some(GiveUp::Budget), 1));
}

#[tokio::test(start_paused = true)]
async fn a_function_is_not_retried_after_a_layer_inside_it_gave_up() {
    let (service, mock) = around(steady(), [Reply::io(ConnectionReset)]);
    assert!(steady().build().unwrap().run(|| send(&service, get())).await.is_err());
    assert_eq!(mock.count(), 4);
}

#[tokio::test(start_paused = true)]
async fn a_service_that_is_not_http_gets_a_clone_of_the_request_each_time() {
    let ((tell, told), started) = (mpsc::channel(), Instant::now());
    let inner = service_fn(move |key: String| {
        tell.send(key).unwrap();
        ready(if started.elapsed() < secs(2) { Err("down") } else { Ok(7) })
    });
    let service = steady().build().unwrap().for_any(by_result).layer(inner);
    let task = tokio::spawn(async move { send(&service, "key".to_owned()).await });
    assert_eq!(task.await.unwrap().unwrap(), 7);
    assert_eq!(told.try_iter().collect::<Vec<_>>(), ["key"; 3]);
}

#[tokio::test(start_paused = true)]
async fn the_error_of_a_service_that_is_not_http_tells_its_cause_and_the_attempts() {
    let inner = service_fn(|()| ready(Err::<(), _>(io::Error::from(ConnectionReset))));
    let service = steady().build().unwrap().for_any(by_result).layer(inner);
    let error = send(&service, ()).await.unwrap_err();
    assert_eq!(error.find().map(io::Error::kind), Some(ConnectionReset));
    assert_eq!((error.attempts(), error.gave_up()), (Some(4), Some(GiveUp::Exhausted)));
}
