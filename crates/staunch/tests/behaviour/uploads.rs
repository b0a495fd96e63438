use crate::client;
use http::{Request, Response};
use staunch::{BodyFactory, CircuitState, ClientLayer, ErrorKind, ReplayBody};
use staunch_mock::*;
use std::sync::{Arc, Once};
use std::time::Duration;
use tokio::time::{error::Elapsed, sleep, timeout};
use tower::{Layer, util::BoxCloneSyncService};

#[tokio::test(start_paused = true)]
async fn a_steady_upload_of_five_minutes_succeeds() {
    for builder in [
        ClientLayer::builder(),
        ClientLayer::builder().no_retry(),
        ClientLayer::builder().retry(|retry| retry.max_replay(8)),
    ] {
        let (service, mock) = client(builder, [Reply::status(200).after(secs(9))]);
        let (result, took) = timed(send(&service, put(TestBody::trickle(60, secs(5))))).await;
        assert_eq!((result.unwrap().status().as_u16(), took, mock.count()), (200, secs(309), 1));
        assert_eq!(mock.calls()[0].body.text().len(), 60);
    }
}

#[tokio::test(start_paused = true)]
async fn a_long_upload_can_still_be_retried() {
    let (service, mock) = client(ClientLayer::builder(), [503, 200]);
    assert_eq!(send(&service, put(TestBody::trickle(60, secs(5)))).await.unwrap().status(), 200);
    assert_eq!(mock.calls()[1].body.text().len(), 60);
}

#[tokio::test(start_paused = true)]
async fn an_upload_times_out_10_s_after_it_stalls() {
    let (service, _) = client(ClientLayer::builder(), [200]);
    let (feed, body) = TestBody::channel();
    let call = start(timed(send(&service, post().map(|_| body)))).await;
    for _ in 0..60 {
        sleep(secs(1)).await;
        feed.data("x");
    }
    let (result, took) = call.await.unwrap();
    assert_eq!((result.unwrap_err().kind(), took), (ErrorKind::Timeout, secs(70)));
}

#[tokio::test(start_paused = true)]
async fn a_stalled_upload_that_is_retried_ends_within_the_total() {
    for (body, reply) in [
        (TestBody::stalled("x"), 200.into()),
        (TestBody::chunks(["x"; 9]), Reply::hang().reading(1).holding()),
    ] {
        let (service, _) = client(ClientLayer::builder(), [reply]);
        let (result, took) = timed(send(&service, put(body))).await;
        assert_eq!((result.unwrap_err().kind(), took), (ErrorKind::Timeout, secs(30)));
    }
}

#[tokio::test(start_paused = true)]
async fn one_calls_upload_does_not_stop_anothers_clock() {
    let (service, _) = client(ClientLayer::builder().no_retry(), [200]);
    let (steady, stalled) = (put(TestBody::trickle(60, secs(1))), put(TestBody::stalled("x")));
    let (steady, (stalled, took)) =
        tokio::join!(send(&service, steady), timed(send(&service, stalled)));
    assert_eq!(
        (steady.is_ok(), stalled.unwrap_err().kind(), took),
        (true, ErrorKind::Timeout, secs(10))
    );
}

#[tokio::test(start_paused = true)]
async fn a_stall_opens_the_circuit_only_if_it_is_the_upstreams() {
    for (body, reply, state) in [
        (TestBody::stalled("x"), 200.into(), CircuitState::Closed),
        (TestBody::chunks(["x"; 9]), Reply::hang().reading(1).holding(), CircuitState::Open),
    ] {
        let layer = ClientLayer::builder()
            .no_retry()
            .circuit_breaker(|breaker| breaker.consecutive_failures(1))
            .build()
            .unwrap();
        let service = layer.layer(Mock::new([reply]));
        assert_eq!(send(&service, put(body)).await.unwrap_err().kind(), ErrorKind::Timeout);
        assert_eq!(layer.circuit_breaker().handle().statuses()[0].state, state);
    }
}

/// An upstream whose first call waits for the body for `patience`. Later calls hang without reading.
fn reading_once(patience: Duration) -> Upstream {
    let first = Arc::new(Once::new());
    Upstream::new(tower::service_fn(move |request: Request<ReplayBody<TestBody>>| {
        let mut is_first = false;
        first.call_once(|| is_first = true);
        async move {
            if !is_first {
                return std::future::pending().await;
            }
            let body = http_body_util::BodyExt::collect(request.into_body());
            // As hyper does, it reads in another task.
            let reading = tokio::spawn(timeout(patience, body));
            reading.await.unwrap().map(|_| Response::new(String::new()))
        }
    }))
}

type Upstream = BoxCloneSyncService<Request<ReplayBody<TestBody>>, Response<String>, Elapsed>;

#[tokio::test(start_paused = true)]
async fn a_hang_is_the_upstreams_even_if_the_attempt_before_waited_for_the_body() {
    let stalled = || TestBody::stalled("x");
    let factory = BodyFactory::new(move || async move { std::io::Result::Ok(stalled()) });
    for request in [put(stalled()), extended(put(stalled()), factory)] {
        let layer = ClientLayer::builder()
            .retry(|retry| retry.max_retries(1))
            .circuit_breaker(|breaker| breaker.consecutive_failures(2))
            .build()
            .unwrap();
        let error = send(&layer.layer(reading_once(secs(1))), request).await.unwrap_err();
        assert_eq!((error.kind(), error.attempts()), (ErrorKind::Timeout, Some(2)));
        assert_eq!(layer.circuit_breaker().handle().statuses()[0].state, CircuitState::Open);
    }
}

#[cfg(feature = "hedge")]
#[tokio::test(start_paused = true)]
async fn a_stall_is_the_callers_even_if_hedges_began_during_it() {
    use staunch::{CircuitBreakerLayer, HedgeLayer, TimeoutLayer};
    let breaker = CircuitBreakerLayer::builder().consecutive_failures(1).build().unwrap();
    let limit = TimeoutLayer::builder().limit(secs(5)).pause_for_uploads(true).build().unwrap();
    let hedge = HedgeLayer::builder().delay(secs(1)).max_hedges(2).no_budget().build().unwrap();
    let service = (breaker.clone(), limit, hedge).layer(reading_once(secs(60)));
    let request = extended(put(TestBody::stalled("x")), staunch::SafeToRepeat(true));
    assert_eq!(send(&service, request).await.unwrap_err().kind(), ErrorKind::Timeout);
    assert_eq!(breaker.handle().status().state, CircuitState::Closed);
}
