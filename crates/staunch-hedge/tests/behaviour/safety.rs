//! Which requests are hedged, and what two attempts of one write do to each other.

use crate::*;
use http::Request;
use staunch_core::SafeToRepeat;
use staunch_mock::*;

async fn is_hedged(builder: HedgeBuilder, request: Request<TestBody>) -> bool {
    let (service, mock, _) = around(builder, [after(100, 200)]);
    assert_eq!(send(&service, request).await.unwrap().status(), 200);
    mock.count() == 2
}

fn with(method: &str, headers: &[(&str, &str)]) -> Request<TestBody> {
    request(method, "http://a.test/", headers)
}

#[tokio::test(start_paused = true)]
async fn only_idempotent_methods_are_hedged() {
    for method in ["GET", "HEAD", "OPTIONS", "PUT", "DELETE"] {
        assert!(is_hedged(eager(), with(method, &[])).await, "{method}");
    }
    for method in ["POST", "PATCH", "CONNECT", "PURCHASE"] {
        assert!(!is_hedged(eager(), with(method, &[])).await, "{method}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_key_counts_unless_it_is_empty_or_distrusted() {
    let keyed = |key| with("POST", &[("idempotency-key", key)]);
    assert!(is_hedged(eager(), keyed("k")).await);
    assert!(!is_hedged(eager(), keyed("")).await);
    assert!(!is_hedged(eager().trust_idempotency_key(false), keyed("k")).await);
}

#[tokio::test(start_paused = true)]
async fn the_callers_word_overrules_the_method_but_never_hedges_a_tunnel() {
    assert!(is_hedged(eager(), extended(post(), SafeToRepeat(true))).await);
    assert!(!is_hedged(eager(), extended(get(), SafeToRepeat(false))).await);
    for tunnel in [with("CONNECT", &[]), with("GET", &[("upgrade", "websocket")])] {
        assert!(!is_hedged(eager(), extended(tunnel, SafeToRepeat(true))).await);
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_does_not_lose_to_its_own_echo_whichever_attempt_arrived_first() {
    for echo in [404, 409, 410, 412] {
        for script in [[after(200, 204), after(1, echo)], [after(60, echo), after(150, 204)]] {
            let response = send(&around(eager(), script).0, with("DELETE", &[])).await;
            assert_eq!(response.unwrap().status(), 204, "{echo}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_conflict_that_both_attempts_meet_is_returned() {
    let (service, ..) = around(eager(), [after(100, 412).body("stale")]);
    let response = send(&service, with("PUT", &[])).await.unwrap();
    assert_eq!(response.status(), 412);
    assert_eq!(read(response.into_body()).await.text(), "stale");
}

#[tokio::test(start_paused = true)]
async fn an_echo_does_not_hide_that_the_write_may_have_happened() {
    let reset = Reply::io(std::io::ErrorKind::ConnectionReset).after(ms(100));
    let (service, ..) = around(eager(), [reset, after(1, 412)]);
    assert_eq!(send(&service, with("PUT", &[])).await.unwrap_err().last_status().unwrap(), 412);
}
