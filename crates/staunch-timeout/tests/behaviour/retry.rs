use crate::{around, one_second};
use http::HeaderName;
use staunch_core::{Backoff, ErrorKind, Outcome, Repeat, TimeLimit, UpstreamHealth};
use staunch_mock::*;
use staunch_retry::{RetryBuilder, RetryLayer};
use staunch_timeout::{DeadlineHeader, TimeoutLayer};
use std::future::pending;
use std::sync::Arc;
use tower::Layer;

fn steady() -> RetryBuilder {
    RetryLayer::builder().backoff(Backoff::fixed(secs(1)))
}

#[tokio::test(start_paused = true)]
async fn each_attempt_tells_the_time_that_it_has() {
    let header = DeadlineHeader::Millis(HeaderName::from_static("x-left"));
    let (attempts, mock) = around(one_second().limit(secs(2)).send_deadline(header), [503]);
    let service = TimeoutLayer::new(ms(3500)).layer(steady().build().unwrap().layer(attempts));
    send(&service, get()).await.unwrap();
    assert_eq!(mock.sent("x-left"), ["2000", "2000", "1500", "500"]);
}

#[tokio::test(start_paused = true)]
async fn a_timeout_drops_a_retry_hook_that_hangs() {
    let held = Arc::new(());
    let watched = Arc::downgrade(&held);
    let retry = steady().before_retry(move |_| {
        let held = held.clone();
        async move {
            let _held = held;
            pending().await
        }
    });
    let service = TimeoutLayer::new(secs(5)).layer(retry.build().unwrap().layer(Mock::new([503])));
    let (result, took) = timed(send(&service, get())).await;
    assert_eq!((result.unwrap_err().kind(), took), (ErrorKind::Timeout, secs(5)));
    assert_eq!(watched.strong_count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_download_that_goes_silent_is_resumed() {
    let tagged = |status| Reply::status(status).header("etag", "\"v1\"");
    let script = [
        tagged(200).header("content-length", "4").stream(TestBody::stalled("ab")),
        tagged(206).header("content-range", "bytes 2-3/4").body("cd"),
    ];
    let (attempts, _) = around(TimeoutLayer::builder().idle(secs(3)), script);
    let service = steady().resume_downloads(true).build().unwrap().layer(attempts);
    let (got, took) = timed(read(send(&service, get()).await.unwrap())).await;
    assert_eq!((got.text(), took), ("abcd", secs(4)));
}

#[tokio::test(start_paused = true)]
async fn a_timeout_outside_bounds_the_resumption_of_a_download() {
    let first = Reply::status(200).header("etag", "\"v1\"").header("content-length", "4");
    let mock = Mock::new([first.stream(TestBody::chunks(["ab"])), Reply::hang()]);
    let retry = steady().resume_downloads(true).build().unwrap();
    let service = TimeoutLayer::new(secs(5)).layer(retry.layer(mock.clone()));
    let (got, took) = timed(read(send(&service, get()).await.unwrap())).await;
    assert_eq!((got.error.unwrap().limit(), took), (Some(TimeLimit::Body), secs(5)));
    assert_eq!((mock.count(), mock.in_flight()), (2, 0));
}

#[tokio::test(start_paused = true)]
async fn functions_nest_as_the_layers_do() {
    let (total, each) = (TimeoutLayer::new(ms(3500)), TimeoutLayer::new(secs(1)));
    let retry = steady().build().unwrap();
    let task = tokio::spawn(async move {
        total.run(|| retry.run(|| each.run(pending::<std::io::Result<()>>))).await
    });
    let (result, took) = timed(task).await;
    assert_eq!(
        (result.unwrap().unwrap_err().kind(), took),
        (std::io::ErrorKind::TimedOut, secs(3))
    );
}

#[tokio::test(start_paused = true)]
async fn the_clock_stands_still_for_an_upload_only_if_told_to() {
    for pauses in [true, false] {
        let timeout = TimeoutLayer::builder().limit(secs(2)).pause_for_uploads(pauses);
        let service = (timeout.build().unwrap(), RetryLayer::new()).layer(Mock::new([200]));
        let result = send(&service, put(TestBody::trickle(10, secs(1)))).await;
        assert_eq!(result.is_ok(), pauses);
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_that_timed_out_before_readiness_may_be_sent_again_whatever_its_method() {
    let (service, mock) = around(one_second(), [200]);
    mock.set_ready(false);
    let error = send(&service, post()).await.unwrap_err();
    assert_eq!(Outcome::of_error(&error).default_verdict().repeat(), Repeat::Always);
}

#[tokio::test(start_paused = true)]
async fn a_wait_for_the_callers_own_body_says_nothing_of_the_upstream() {
    let attempts = one_second().pause_for_uploads(true).build().unwrap().layer(Mock::new([200]));
    let service = steady().max_retries(0).build().unwrap().layer(attempts);
    let error = send(&service, put(TestBody::stalled("x"))).await.unwrap_err();
    let verdict = Outcome::of_error(&error).default_verdict();
    assert_eq!((verdict.repeat(), verdict.health()), (Repeat::IfSafe, UpstreamHealth::Neither));
}

#[tokio::test(start_paused = true)]
async fn a_timeout_counts_against_the_upstream_unless_the_caller_shortened_it() {
    for (limit, health) in [(ms(999), UpstreamHealth::Neither), (secs(1), UpstreamHealth::Failure)]
    {
        let (service, _) = around(one_second(), [Reply::hang()]);
        let request =
            extended(get(), TimeoutLayer::overriding(move |timeout| timeout.limit(limit)));
        let error = send(&service, request).await.unwrap_err();
        assert_eq!(Outcome::of_error(&error).default_verdict().health(), health, "{limit:?}");
    }
}
