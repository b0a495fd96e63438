use crate::{around, one_second};
use http::{HeaderName, HeaderValue};
use proptest::prelude::*;
use staunch_core::{Outcome, TimeLimit, UpstreamHealth, deadline};
use staunch_mock::*;
use staunch_timeout::DeadlineHeader::{self, Grpc};
use staunch_timeout::{TimeoutBuilder, TimeoutLayer};
use std::time::Duration;
use tokio::time::Instant;
use tower::Layer;

const NAMES: [&str; 2] = ["grpc-timeout", "x-left"];
const MILLIS: DeadlineHeader = DeadlineHeader::Millis(HeaderName::from_static("x-left"));

/// The time that the inner service is given, when both headers have these values.
async fn granted(builder: TimeoutBuilder, values: &[impl AsRef<[u8]>]) -> Option<Duration> {
    let (mut request, (service, mock)) = (get(), around(builder, [200]));
    for (name, value) in
        NAMES.into_iter().flat_map(|name| values.iter().map(move |value| (name, value)))
    {
        request.headers_mut().append(name, HeaderValue::from_bytes(value.as_ref()).unwrap());
    }
    send(&service, request).await.unwrap();
    mock.calls()[0].remaining
}

#[tokio::test(start_paused = true)]
async fn no_header_is_sent_or_believed_unless_asked_for() {
    let (service, mock) = around(one_second(), [200]);
    send(&service, get()).await.unwrap();
    assert!(mock.calls()[0].head.headers.is_empty());
    assert_eq!(granted(one_second(), &["5m", "5"]).await, Some(secs(1)));
}

#[tokio::test(start_paused = true)]
async fn the_soonest_of_the_limit_the_deadline_and_the_callers_header_is_sent() {
    for (left, given, sent) in
        [(9000, "junk", "1000"), (250, "junk", "250"), (9000, "40", "40"), (9000, "5000", "1000")]
    {
        let (service, mock) = around(one_second().send_deadline(MILLIS), [200]);
        let call = send(&service, request("GET", "/", &[("x-left", given)]));
        deadline::until(Instant::now() + ms(left), call).await.unwrap();
        assert_eq!(mock.sent("x-left"), [sent]);
    }
}

#[tokio::test(start_paused = true)]
async fn with_no_deadline_nothing_is_sent() {
    let (service, mock) = around(TimeoutLayer::builder().send_deadline(Grpc), [200]);
    send(&service, get()).await.unwrap();
    assert!(mock.calls()[0].head.headers.is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_peers_deadline_fires_under_its_own_name_and_blames_no_upstream() {
    for (given, fired, after, health) in [
        ("250m", TimeLimit::Deadline, 250, UpstreamHealth::Neither),
        ("0m", TimeLimit::Deadline, 0, UpstreamHealth::Neither),
        ("1H", TimeLimit::Head, 1000, UpstreamHealth::Failure),
    ] {
        let (service, _) = around(one_second().accept_deadline(Grpc), [Reply::hang()]);
        let (result, took) =
            timed(send(&service, request("POST", "/", &[("grpc-timeout", given)]))).await;
        let error = result.unwrap_err();
        assert_eq!((error.limit(), took), (Some(fired), ms(after)));
        assert_eq!(Outcome::of_error(&error).default_verdict().health(), health);
    }
}

#[tokio::test(start_paused = true)]
async fn a_peers_deadline_bounds_the_body() {
    let reply = Reply::status(200).stream(TestBody::stalled("x"));
    let (service, _) = around(one_second().accept_deadline(MILLIS), [reply]);
    let response = send(&service, request("GET", "/", &[("x-left", "250")])).await.unwrap();
    let (got, took) = timed(read(response)).await;
    assert_eq!((got.error.unwrap().limit(), took), (Some(TimeLimit::Deadline), ms(250)));
}

#[tokio::test(start_paused = true)]
async fn the_shortest_readable_value_counts() {
    let accepting = |header| one_second().accept_deadline(header);
    assert_eq!(granted(accepting(Grpc), &["900m", "junk, 30m", "50m"]).await, Some(ms(30)));
    for value in ["", "m", "5", "5s", "-5m", "0.5S", "5 m", "5mm", "5é"] {
        assert_eq!(granted(accepting(Grpc), &[value]).await, Some(secs(1)), "{value}");
    }
    for value in ["", "5m", "-5", "0.5", "1e2", "99999999999999999999999"] {
        assert_eq!(granted(accepting(MILLIS), &[value]).await, Some(secs(1)), "{value}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_longest_values_saturate_in_a_layer_with_no_limit() {
    for (header, value) in [(Grpc, "99999999H"), (MILLIS, "18446744073709551615")] {
        let builder = TimeoutLayer::builder().accept_deadline(header.clone()).send_deadline(header);
        assert!(granted(builder, &[value]).await.is_none_or(|left| left > secs(86_400 * 365)));
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn no_value_lengthens_the_limit(
        values in prop::collection::vec("[0-9]{0,24}[HMSmun]?|[-+0-9HMSmun., é]{0,12}", 0..3),
        header in prop::sample::select(vec![Grpc, MILLIS]),
    ) {
        let left = paused(granted(one_second().accept_deadline(header), &values));
        prop_assert!(left.is_some_and(|left| left <= secs(1)));
    }

    #[test]
    fn every_grpc_unit_is_read_exactly(digits in "[0-9]{1,8}", unit in 0..6_usize) {
        let (letter, one) = [
            ('H', secs(3600)),
            ('M', secs(60)),
            ('S', secs(1)),
            ('m', ms(1)),
            ('u', Duration::from_micros(1)),
            ('n', Duration::from_nanos(1)),
        ][unit];
        let limit = secs(30 * 86_400);
        let builder = one_second().limit(limit).accept_deadline(Grpc);
        let left = paused(granted(builder, &[format!("{digits}{letter}")]));
        prop_assert_eq!(left, Some(limit.min(one * digits.parse().unwrap())));
    }

    #[test]
    fn a_sent_grpc_timeout_is_valid_and_read_back_as_no_more_than_was_left(
        nanos in 1..1_u64 << 53,
        shift in 0..50_u32,
    ) {
        let limit = Duration::from_nanos((nanos >> shift).max(1));
        let (server, mock) = around(TimeoutLayer::builder().accept_deadline(Grpc), [200]);
        let relay = tower::service_fn(|request| deadline::detached(send(&server, request)));
        let client = one_second().limit(limit).send_deadline(Grpc).build().unwrap().layer(relay);
        paused(send(&client, get())).unwrap();
        prop_assert!((2..=9).contains(&mock.sent("grpc-timeout")[0].len()));
        let left = mock.calls()[0].remaining.unwrap();
        prop_assert!((limit - limit / 10_000..=limit).contains(&left), "{left:?} of {limit:?}");
    }
}
