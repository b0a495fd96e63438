use crate::{around, one_second};
use staunch_core::{ErrorKind, EventKind, TimeLimit};
use staunch_mock::*;
use std::io;
use std::pin::pin;

#[tokio::test(start_paused = true)]
async fn a_late_head_fails_at_the_limit_and_frees_the_call() {
    let events = Events::default();
    let (service, mock) =
        around(one_second().name("db").on_event(events.listener()), [Reply::hang()]);
    let mut call = pin!(send(&service, get()));
    let (result, took) = timed(&mut call).await;
    let error = result.unwrap_err();
    assert_eq!(
        (error.kind(), error.limit(), error.layer()),
        (ErrorKind::Timeout, Some(TimeLimit::Head), Some("db"))
    );
    assert_eq!((took, mock.in_flight()), (secs(1), 0));
    assert_eq!(events.names(), ["timed_out"]);
    assert!(matches!(events.all()[0].kind, EventKind::TimedOut { limit: TimeLimit::Head, .. }));
}

#[tokio::test(start_paused = true)]
async fn a_result_in_time_passes_unchanged() {
    let (service, _) = around(
        one_second(),
        [Reply::status(503).after(ms(999)), Reply::io(io::ErrorKind::BrokenPipe)],
    );
    assert_eq!(send(&service, get()).await.unwrap().status(), 503);
    let error = send(&service, get()).await.unwrap_err();
    assert_eq!(
        (error.kind(), error.find().map(io::Error::kind)),
        (ErrorKind::Inner, Some(io::ErrorKind::BrokenPipe))
    );
}

#[tokio::test(start_paused = true)]
async fn a_stalled_handshake_times_out() {
    let (service, _) = around(one_second(), [Reply::hang()]);
    let upgrade = request("GET", "/", &[("connection", "upgrade"), ("upgrade", "websocket")]);
    assert_eq!(send(&service, upgrade).await.unwrap_err().kind(), ErrorKind::Timeout);
}

#[tokio::test(start_paused = true)]
async fn an_upload_counts_against_the_limit_by_default() {
    let (service, _) = around(one_second(), [200]);
    let (result, took) = timed(send(&service, put(TestBody::trickle(9, ms(400))))).await;
    assert_eq!((result.unwrap_err().kind(), took), (ErrorKind::Timeout, secs(1)));
}
