use crate::client;
use staunch::{CircuitState, ClientLayer, ErrorKind};
use staunch_mock::*;
use tokio::time::sleep;
use tower::Layer;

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

#[tokio::test(start_paused = true)]
async fn a_hang_is_the_upstreams_even_if_the_attempt_before_waited_for_the_body() {
    let layer = ClientLayer::builder()
        .retry(|retry| retry.max_retries(1))
        .circuit_breaker(|breaker| breaker.consecutive_failures(2))
        .build()
        .unwrap();
    let first = std::sync::Arc::new(std::sync::Once::new());
    let upstream =
        tower::service_fn(move |request: http::Request<staunch::ReplayBody<TestBody>>| {
            let mut is_first = false;
            first.call_once(|| is_first = true);
            async move {
                if !is_first {
                    return std::future::pending().await;
                }
                let body = http_body_util::BodyExt::collect(request.into_body());
                tokio::time::timeout(secs(1), body)
                    .await
                    .map(|_| http::Response::new(String::new()))
            }
        });
    let error = send(&layer.layer(upstream), put(TestBody::stalled("x"))).await.unwrap_err();
    assert_eq!((error.kind(), error.attempts()), (ErrorKind::Timeout, Some(2)));
    assert_eq!(layer.circuit_breaker().handle().statuses()[0].state, CircuitState::Open);
}
