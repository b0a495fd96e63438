//! One request body, sent by several attempts at once.

use crate::*;
use http::Request;
use http_body::Body;
use staunch_core::ReplayBody;
use staunch_mock::*;
use std::{future::poll_fn, io, pin::Pin, time::Duration};
use tokio::time::{sleep, timeout};

#[tokio::test(start_paused = true)]
async fn response_bodies_are_kept() {
    assert_body_is_kept(HedgeLayer::new(ms(50))).await;
}

#[tokio::test(start_paused = true)]
async fn a_finished_body_is_sent_again_with_its_size() {
    let (service, mock, _) = around(eager(), [after(100, 200)]);
    send(&service, put(TestBody::full("hello"))).await.unwrap();
    let hedge = &mock.calls()[1];
    assert_eq!((hedge.size, hedge.body.text()), (Some(5), "hello"));
}

#[tokio::test(start_paused = true)]
async fn a_body_that_still_streams_reaches_every_attempt_with_its_trailers() {
    let (service, mock, _) = around(eager().max_hedges(2), [after(10, 200)]);
    let (feed, body) = TestBody::channel();
    let call = start(send(&service, put(body))).await;
    for chunk in ["one ", "two ", "three"] {
        feed.data(chunk);
        sleep(ms(70)).await;
    }
    feed.trailer("x-sum", "3");
    call.await.unwrap().unwrap();
    assert_eq!(mock.count(), 3);
    for call in mock.calls() {
        assert_eq!(call.body.text(), "one two three");
        assert_eq!(call.body.trailers["x-sum"], "3");
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_beyond_the_cap_is_sent_once_and_intact() {
    for body in [TestBody::full("12345"), TestBody::chunks(["123", "45"])] {
        let (service, mock, events) = around(eager().max_replay(4), [after(100, 200)]);
        send(&service, put(body)).await.unwrap();
        assert_eq!((mock.count(), mock.calls()[0].body.text()), (1, "12345"));
        assert_eq!(skips(&events), [GiveUp::BodyTooLarge]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_that_outgrows_the_cap_midway_goes_on_in_the_first_attempt() {
    let (service, mock, _) = around(eager().max_replay(4), [after(10, 200)]);
    let response = send(&service, put(TestBody::trickle(8, ms(30)))).await.unwrap();
    assert_eq!((response.status().as_u16(), winner(&response)), (200, Some(1)));
    assert_eq!(mock.calls()[0].body.text(), "xxxxxxxx");
    assert!(mock.calls()[1].body.error.is_some(), "a truncated body looked whole");
}

#[tokio::test(start_paused = true)]
async fn a_hedge_takes_a_large_body_past_an_attempt_that_stopped_reading() {
    let script = [Reply::hang().reading(1), after(1, 200)];
    let (service, mock, _) = around(eager().max_replay(4), script);
    let (response, _) = timed(send(&service, put(TestBody::trickle(8, ms(30))))).await;
    assert_eq!((winner(&response.unwrap()), mock.calls()[1].body.text()), (Some(2), "xxxxxxxx"));
}

#[tokio::test(start_paused = true)]
async fn a_loser_whose_transport_kept_the_body_reads_an_error() {
    let script = [Reply::hang().reading(1).holding(), after(1, 200)];
    let (service, mock, _) = around(eager(), script);
    send(&service, put(TestBody::chunks(["one", "two"]))).await.unwrap();
    assert!(read(mock.held_body()).await.error.is_some());
}

#[tokio::test(start_paused = true)]
async fn a_failing_body_fails_every_attempt_and_its_own_error_is_returned() {
    let (service, mock, _) = around(eager(), [after(1, 200)]);
    let (feed, body) = TestBody::channel();
    let call = start(send(&service, put(body))).await;
    sleep(ms(70)).await;
    feed.fail();
    let error = call.await.unwrap().unwrap_err();
    assert_eq!(error.find().map(io::Error::kind), Some(io::ErrorKind::BrokenPipe));
    assert_eq!(mock.calls().iter().filter(|call| call.body.error.is_some()).count(), 2);
}

#[tokio::test(start_paused = true)]
async fn dropping_the_call_drops_a_shared_body() {
    let (service, mock, _) = around(eager(), [after(1, 200)]);
    let (feed, body) = TestBody::channel();
    let call = start(send(&service, put(body))).await;
    sleep(ms(70)).await;
    cancel(call).await;
    assert_eq!((mock.count(), feed.is_dropped()), (2, true));
}

#[tokio::test(start_paused = true)]
async fn a_fixed_body_type_is_cloned_or_converted() {
    let (mock, layer) = (Mock::new([after(100, 200)]), eager().build().unwrap());
    let hello = || put(String::from("hello"));
    send(&layer.clone().clone_body().layer(mock.clone()), hello()).await.unwrap();
    send(&layer.convert_body(Box::new).layer(mock.clone()), hello()).await.unwrap();
    let bodies: Vec<_> = mock.calls().iter().map(|call| call.body.text().to_owned()).collect();
    assert_eq!(bodies, ["hello"; 4]);
}

/// Each reader has a task of its own, as under a real transport, and some give up partway.
#[tokio::test(start_paused = true)]
async fn readers_at_any_pace_get_the_whole_body_or_an_error_and_none_hangs() {
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (cap, gap) = (rng.usize(1..40), ms(rng.u64(1..40)));
        let (sender, mut bodies) = tokio::sync::mpsc::unbounded_channel();
        let transport = tower::service_fn(move |request: Request<ReplayBody<TestBody>>| {
            sender.send(request.into_body()).unwrap();
            std::future::pending::<io::Result<Response<String>>>()
        });
        let service = eager().max_hedges(3).max_replay(cap).build().unwrap().layer(transport);
        let call = start(send(&service, put(TestBody::trickle(20, gap)))).await;
        let mut readers = Vec::new();
        while let Ok(Some(body)) = timeout(ms(60), bodies.recv()).await {
            let (pause, quits) = (ms(rng.u64(0..30)), rng.u8(0..4) == 0);
            let patience = if quits { ms(rng.u64(0..300)) } else { secs(60) };
            readers.push((quits, tokio::spawn(timeout(patience, length(body, pause)))));
        }
        let (mut whole, any_quit) = (0, readers.iter().any(|(quits, _)| *quits));
        for (quits, reader) in readers {
            match reader.await.unwrap() {
                Ok(Some(length)) => {
                    assert_eq!(length, 20, "seed {seed}");
                    whole += 1;
                }
                Ok(None) => assert!(cap < 20, "seed {seed}: an error within the cap"),
                Err(_) => assert!(quits, "seed {seed}: a reader hung"),
            }
        }
        assert!(whole > 0 || any_quit, "seed {seed}: nobody got the body");
        cancel(call).await;
    }
}

async fn length(mut body: ReplayBody<TestBody>, pause: Duration) -> Option<usize> {
    let mut length = 0;
    while let Some(frame) = poll_fn(|cx| Pin::new(&mut body).poll_frame(cx)).await {
        length += frame.ok()?.into_data().unwrap().len();
        sleep(pause).await;
    }
    Some(length)
}
