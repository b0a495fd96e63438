use crate::{around, steady};
use staunch_core::{Verdict, deadline};
use staunch_mock::*;
use staunch_retry::RetryBuilder;
use std::sync::mpsc::{Receiver, channel};
use tokio::time::Instant;

/// The start of a body as a classifier saw it, and whether that was all.
type Sight = (Option<Vec<u8>>, bool);

fn watching(cap: usize) -> (RetryBuilder, Receiver<Sight>) {
    let (tell, told) = channel();
    let builder = steady().inspect_body(cap).classify(move |outcome| {
        tell.send((outcome.body().map(<[u8]>::to_vec), outcome.body_is_whole())).unwrap();
        outcome.default_verdict()
    });
    (builder, told)
}

#[tokio::test(start_paused = true)]
async fn the_body_chooses_the_wait_and_the_default_decides_the_rest() {
    let builder = steady().inspect_body(64).classify(|outcome| match outcome.body() {
        Some(b"not ready") => Verdict::repeat_after(ms(300)),
        Some(b"busy") => Verdict::repeat_after(secs(10)),
        _ => outcome.default_verdict(),
    });
    let ok = || Reply::status(200);
    let pieces = ok().stream(TestBody::chunks(["not", " ", "ready"]));
    let (service, mock) =
        around(builder, [pieces, ok().body("busy"), 503.into(), ok().body("done")]);
    assert_eq!(read(send(&service, get()).await.unwrap()).await.text(), "done");
    assert_eq!(mock.gaps(), [ms(300), secs(10), secs(1)]);
}

#[tokio::test(start_paused = true)]
async fn the_classifier_sees_at_most_the_cap_and_the_caller_gets_everything() {
    for (cap, start, whole) in
        [(2, "ab", false), (4, "abcd", false), (6, "abcdef", true), (7, "abcdef", true)]
    {
        let ((builder, seen), (feed, body)) = (watching(cap), TestBody::channel());
        feed.data("abc");
        feed.data("def");
        feed.trailer("x-sum", "6");
        let (service, _) = around(builder, [Reply::status(200).stream(body)]);
        let got = read(send(&service, get()).await.unwrap()).await;
        assert_eq!(got.text(), "abcdef");
        assert_eq!(got.trailers["x-sum"], "6");
        assert_eq!(seen.try_recv().unwrap(), (Some(start.into()), whole), "{cap}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_body_is_waited_for_briefly_and_then_flows_on() {
    for (left, waited) in [(600, 5), (8, 2)] {
        let ((builder, seen), (feed, body)) = (watching(64), TestBody::channel());
        feed.data("sl");
        let (service, _) = around(builder, [Reply::status(200).stream(body)]);
        let call = deadline::until(Instant::now() + secs(left), send(&service, get()));
        let (response, took) = timed(call).await;
        assert_eq!((took, seen.try_recv().unwrap()), (secs(waited), (Some("sl".into()), false)));
        feed.data("ow");
        drop(feed);
        assert_eq!(read(response.unwrap()).await.text(), "slow");
    }
}

#[tokio::test(start_paused = true)]
async fn an_event_stream_or_an_upgrade_is_left_unread() {
    for reply in [Reply::status(200).header("content-type", "text/event-stream"), 101.into()] {
        let (builder, seen) = watching(64);
        let (service, _) = around(builder, [reply.stream(TestBody::stalled("data"))]);
        let (_, took) = timed(send(&service, get())).await;
        assert_eq!((took, seen.try_recv().unwrap()), (ms(0), (None, false)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_that_fails_under_inspection_fails_for_the_caller_too() {
    let ((builder, seen), (feed, body)) = (watching(64), TestBody::channel());
    feed.data("ha");
    feed.fail();
    let (service, _) = around(builder, [Reply::status(200).stream(body)]);
    let got = read(send(&service, get()).await.unwrap()).await;
    assert_eq!((&got.data[..], got.error.is_some()), (&b"ha"[..], true));
    assert_eq!(seen.try_recv().unwrap(), (Some("ha".into()), false));
}

#[tokio::test(start_paused = true)]
async fn a_classifier_sees_the_request_and_the_attempt() {
    let (service, mock) = crate::around(
        crate::steady().classify(|outcome| {
            let head = outcome.request().unwrap();
            let ours = head.method() == "PUT"
                && head.headers().contains_key("x-poll")
                && head.extensions().get() == Some(&7_u8);
            if ours && outcome.attempt() < Some(3) { Verdict::FAILURE } else { Verdict::SUCCESS }
        }),
        [200],
    );
    send(&service, extended(request("PUT", "/", &[("x-poll", "1")]), 7_u8)).await.unwrap();
    assert_eq!(mock.count(), 3);
}

#[tokio::test(start_paused = true)]
async fn grpc_trailers_are_waited_for_200_ms_or_a_quarter_of_the_time_left() {
    for (left, waited) in [(9000, 200), (400, 100)] {
        let (_feed, body) = TestBody::channel();
        let silent = Reply::status(200).header("content-type", "application/grpc").stream(body);
        let (service, mock) = around(steady(), [silent]);
        let call = deadline::until(Instant::now() + ms(left), send(&service, get()));
        let (response, took) = timed(call).await;
        assert_eq!((response.unwrap().status().as_u16(), took, mock.count()), (200, ms(waited), 1));
    }
}

#[tokio::test(start_paused = true)]
async fn reading_ahead_stops_after_one_frame_more_than_the_cap_has_bytes() {
    for (empty_frames, start) in [(4, "a"), (5, "")] {
        let (builder, seen) = watching(4);
        let body = TestBody::chunks([vec![""; empty_frames], vec!["a"]].concat());
        let (service, _) = around(builder, [Reply::status(200).stream(body)]);
        assert_eq!(read(send(&service, get()).await.unwrap()).await.text(), "a");
        assert_eq!(seen.try_recv().unwrap(), (Some(start.into()), false));
    }
}
