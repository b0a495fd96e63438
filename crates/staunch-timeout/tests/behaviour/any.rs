use crate::one_second;
use staunch_core::{BoxError, Error, ErrorKind, TimeLimit, deadline};
use staunch_mock::*;
use staunch_timeout::TimeoutLayer;
use std::future::pending;
use std::io;
use std::rc::Rc;
use tokio::time::{Instant, sleep};
use tower::{Layer, service_fn};

#[tokio::test(start_paused = true)]
async fn a_function_may_borrow_mutably_and_need_not_be_send() {
    let (timeout, mut seen, text) =
        (TimeoutLayer::new(secs(5)), Vec::new(), Rc::<str>::from("kept"));
    let result = timeout.run(|| async {
        sleep(secs(2)).await;
        seen.push(deadline::remaining());
        io::Result::Ok(&*text)
    });
    assert_eq!(result.await.unwrap(), "kept");
    assert_eq!((seen, deadline::current()), (vec![Some(secs(3))], None));
}

#[tokio::test(start_paused = true)]
async fn a_timeout_arrives_as_the_functions_own_error_type() {
    let timeout = TimeoutLayer::new(secs(1));
    let error = timeout.run(pending::<io::Result<()>>).await.unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::TimedOut);
    let error = timeout.run(pending::<Result<(), BoxError>>).await.unwrap_err();
    assert_eq!(error.downcast_ref().map(Error::kind), Some(ErrorKind::Timeout));
    let own = timeout.run(|| async { Err::<(), _>(io::Error::other("own")) }).await;
    assert_eq!(own.unwrap_err().to_string(), "own");
}

#[tokio::test(start_paused = true)]
async fn a_function_that_borrows_is_dropped_at_the_limit_in_a_spawned_task() {
    let events = Events::default();
    let timeout = one_second().name("db").on_event(events.listener()).build().unwrap();
    let task = tokio::spawn(async move {
        let (feed, body) = TestBody::channel();
        let name = String::from("borrowed");
        let error = timeout.run_any(|| async { (read(body).await, &name) }).await.unwrap_err();
        assert!(feed.is_dropped());
        error
    });
    let (error, took) = timed(async { task.await.unwrap() }).await;
    assert_eq!((error.layer(), error.limit(), took), (Some("db"), Some(TimeLimit::Head), secs(1)));
    assert_eq!(events.names(), ["timed_out"]);
}

#[tokio::test(start_paused = true)]
async fn a_function_keeps_to_a_sooner_deadline() {
    let timeout = TimeoutLayer::new(secs(5));
    let call = deadline::until(Instant::now() + secs(1), timeout.run_any(pending::<()>));
    let (result, took) = timed(call).await;
    assert_eq!((result.unwrap_err().limit(), took), (Some(TimeLimit::Deadline), secs(1)));
}

#[tokio::test(start_paused = true)]
async fn a_function_that_panics_leaves_no_deadline_behind() {
    let timeout = TimeoutLayer::new(secs(5));
    let task = tokio::spawn(async move { timeout.run_any(|| async { panic!("scripted") }).await });
    assert!(task.await.is_err_and(|error| error.is_panic()));
    assert_eq!(deadline::current(), None);
}

#[tokio::test(start_paused = true)]
async fn a_service_that_is_not_http_is_bounded() {
    let service = TimeoutLayer::new(secs(5)).for_any().layer(service_fn(|wait: u64| async move {
        sleep(secs(wait)).await;
        io::Result::Ok(wait)
    }));
    assert_eq!(tokio::spawn(send(&service, 4)).await.unwrap().unwrap(), 4);
    let (result, took) = timed(send(&service, 6)).await;
    assert_eq!((result.unwrap_err().kind(), took), (ErrorKind::Timeout, secs(5)));
}

#[tokio::test(start_paused = true)]
async fn the_wait_for_any_services_readiness_counts() {
    let mock = Mock::new([200]);
    mock.set_ready(false);
    let (result, took) =
        timed(send(&TimeoutLayer::new(secs(5)).for_any().layer(mock), get())).await;
    assert_eq!((result.unwrap_err().kind(), took), (ErrorKind::Timeout, secs(5)));
}
