//! A table gives the same builder as the methods of its keys.

use http::{HeaderName, Method};
use staunch::bulkhead::BulkheadBuilder;
use staunch::cache::CacheBuilder;
use staunch::circuit_breaker::CircuitBreakerBuilder;
use staunch::client::ClientBuilder;
use staunch::hedge::HedgeBuilder;
use staunch::rate_limit::{PaceBuilder, RateLimitBuilder};
use staunch::retry::RetryBuilder;
use staunch::server::ServerBuilder;
use staunch::settings::Patch;
use staunch::timeout::TimeoutBuilder;
use staunch::*;
use std::fmt::Debug;
use std::time::Duration;
use tower::ServiceExt;

/// A builder's `Debug` shows its settings.
macro_rules! assert_reads_as {
    ($type:ty, $text:expr, $expected:expr) => {
        let read: $type = toml::from_str($text).unwrap();
        assert_eq!(format!("{read:#?}"), format!("{:#?}", $expected));
    };
}

const fn s(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

const fn header(name: &'static str) -> HeaderName {
    HeaderName::from_static(name)
}

#[test]
fn retry_has_its_keys() {
    let text = r#"
        name = "api"
        max_retries = 5
        max_unanswered_retries = 1
        max_elapsed = "1m 30s"
        methods = ["GET", "POST"]
        statuses = [503]
        backoff = { exponential = "1s", factor = 3, max = "9s", jitter = "equal" }
        budget = false
        max_hint = "2s"
        max_replay = "2 KiB"
        trust_idempotency_key = false
        trust_unsent = false
        attempt_header = "X-Attempt"
        resume_downloads = true
    "#;
    let expected = RetryLayer::builder()
        .name("api")
        .max_retries(5)
        .max_unanswered_retries(1)
        .max_elapsed(s(90))
        .methods([Method::GET, Method::POST])
        .statuses([503])
        .backoff(Backoff::exponential(s(1)).factor(3.0).max(s(9)).jitter(Jitter::Equal))
        .no_budget()
        .max_hint(s(2))
        .max_replay(2048)
        .trust_idempotency_key(false)
        .trust_unsent(false)
        .attempt_header(header("x-attempt"))
        .resume_downloads(true);
    assert_reads_as!(RetryBuilder, text, expected);
    assert_reads_as!(Backoff, "fixed = '2s'", Backoff::fixed(s(2)));
    assert_reads_as!(Backoff, "linear = '2s'", Backoff::linear(s(2)));
    assert_reads_as!(Backoff, "max = '2s'", Backoff::default().max(s(2)));
    let budget = Budget::builder().ratio(0.5).reserve(3).refill_per_second(1.0);
    assert_reads_as!(BudgetBuilder, "ratio = 0.5\nreserve = 3\nrefill_per_second = 1", budget);
}

#[test]
fn timeout_and_bulkhead_have_their_keys() {
    let text = "limit = false\nidle = '3s'\nhead_only = true\nsend_deadline = 'grpc-timeout'
        accept_deadline = 'x-left'";
    let expected = TimeoutLayer::builder()
        .limit(None)
        .idle(s(3))
        .head_only(true)
        .send_deadline(DeadlineHeader::Grpc)
        .accept_deadline(DeadlineHeader::Millis(header("x-left")));
    assert_reads_as!(TimeoutBuilder, text, expected);

    let text = "limit = 7\nqueue = 2\nmax_wait = '3s'\nper_origin = true\npool = { slow = 1 }";
    let expected = BulkheadLayer::builder().limit(7).queue(2).max_wait(s(3));
    assert_reads_as!(BulkheadBuilder, text, expected.per_origin().pool("slow", 1));
}

#[test]
fn the_breaker_has_its_keys() {
    let text = "consecutive_failures = false\nfailure_rate = 0.5\nwindow = { calls = 50 }
        slow_calls = { slow = '2s', rate = 1 }\nopen_for = '7s'\nprobes = 2";
    let expected = CircuitBreakerLayer::builder()
        .no_consecutive_failures()
        .failure_rate(0.5)
        .window(Window::Calls(50))
        .slow_calls(s(2), 1.0)
        .open_for(s(7))
        .probes(2);
    assert_reads_as!(CircuitBreakerBuilder, text, expected);
    let expected = CircuitBreakerLayer::builder().window(Window::Time(s(60)));
    assert_reads_as!(CircuitBreakerBuilder, "window.time = '1m'", expected);
}

#[test]
fn the_optional_layers_have_their_keys() {
    let text = "rate = { count = 5, per = '1m' }\nburst = 2\nper_peer = true
        trust_proxies = ['10.0.0.0/8']";
    let expected = RateLimitLayer::builder().rate(5, s(60)).burst(2).per_peer();
    assert_reads_as!(RateLimitBuilder, text, expected.trust_proxies(["10.0.0.0/8"]));
    let expected = PaceLayer::builder().max_pause(s(4)).queue(9);
    assert_reads_as!(PaceBuilder, "max_pause = '4s'\nqueue = 9", expected);
    let expected = HedgeLayer::builder().delay(s(1)).percentile(0.9).no_budget();
    assert_reads_as!(HedgeBuilder, "delay = '1s'\npercentile = 0.9\nbudget = false", expected);
    let text = "force_lifetime = '5s'\nmax_body = 100\nmax_memory = '1 MB'\ncredential_header = ['x-tenant']";
    let expected = CacheLayer::builder().force_lifetime(s(5)).max_body(100).max_memory(1_000_000);
    assert_reads_as!(CacheBuilder, text, expected.credential_header(header("x-tenant")));
}

#[test]
fn a_table_of_the_documented_defaults_changes_nothing() {
    assert_reads_as!(RetryBuilder, "keep_jobs_for = '24h'", RetryLayer::builder());
    assert_reads_as!(BudgetBuilder, "max_keys = 10_000", Budget::builder());
    assert_reads_as!(
        CacheBuilder,
        "max_memory = '64 MiB'\nmax_body = '4 MiB'",
        CacheLayer::builder()
    );
    let text = "min_delay = '1ms'\nmax_replay = '1 MiB'\nmax_keys = 10_000";
    assert_reads_as!(HedgeBuilder, text, HedgeLayer::builder());
    assert_reads_as!(PaceBuilder, "queue = 10_000\nmax_keys = 10_000", PaceLayer::builder());

    // Only a builder that has keys shows `max_keys`.
    let text = "per_origin = true\nmax_keys = 10_000";
    assert_reads_as!(CircuitBreakerBuilder, text, CircuitBreakerLayer::builder().per_origin());
    let text = "limit = 1000\nper_origin = true\nmax_keys = 10_000";
    assert_reads_as!(BulkheadBuilder, text, BulkheadLayer::builder().per_origin());
    let text = "rate = { count = 100, per = '1s' }\nper_origin = true\nmax_keys = 10_000";
    assert_reads_as!(RateLimitBuilder, text, RateLimitLayer::builder().per_origin());
}

#[test]
fn the_documented_defaults_change_no_builder_that_has_no_table() {
    #[track_caller]
    fn assert_unchanged<B: Clone + Debug>(builder: B, set: impl FnOnce(B) -> B) {
        assert_eq!(format!("{:#?}", set(builder.clone())), format!("{builder:#?}"));
    }
    assert_unchanged(CoalesceLayer::builder(), |it| {
        it.max_body(1 << 20).body_timeout(s(5)).max_keys(10_000)
    });
    assert_unchanged(FallbackLayer::builder(), |it| it.max_replay(1 << 20));
    assert_unchanged(IdempotencyKeyLayer::builder(), |it| it.max_body(1 << 20));
    let backoff = Backoff::exponential(s(30)).factor(4.0).max(s(3600)).jitter(Jitter::Equal);
    assert_unchanged(DeadLetterLayer::builder(), |it| {
        it.max_body(1 << 20).max_writing(10_000).backoff(backoff)
    });
    assert_unchanged(RedbStore::builder(), |it| it.max_bytes(1 << 30).cache_bytes(64 << 20));
}

#[test]
fn a_partial_table_keeps_the_rest_of_its_stacks_defaults() {
    assert_reads_as!(ServerBuilder, "", ServerLayer::builder());
    let expected = ServerLayer::builder().bulkhead(|bulkhead| bulkhead.limit(8)).no_timeout();
    assert_reads_as!(ServerBuilder, "bulkhead.limit = 8\ntimeout = false", expected);

    let text = "attempt_timeout.limit = '2s'\nretry = false\npace = true
        bulkhead.per_origin = false\ncircuit_breaker.probes = 3";
    let expected = ClientLayer::builder()
        .attempt_timeout(|timeout| timeout.limit(s(2)))
        .no_retry()
        .pace(|pace| pace)
        .bulkhead(|_| BulkheadLayer::builder())
        .circuit_breaker(|breaker| breaker.probes(3));
    assert_reads_as!(ClientBuilder, text, expected);
}

#[tokio::test(start_paused = true)]
async fn a_patch_changes_the_builder_that_it_is_given() {
    let patch: Patch<ClientBuilder> = toml::from_str("retry.backoff.max = '2s'").unwrap();
    let own =
        ClientLayer::builder().retry(|retry| retry.max_retries(2).backoff(Backoff::linear(s(2))));
    let (client, _) = crate::client(patch.apply(own), [503, 503, 503, 200]);
    let started = tokio::time::Instant::now();
    let response = client.oneshot(http::Request::new(String::new())).await.unwrap();
    assert_eq!((response.status().as_u16(), started.elapsed()), (503, s(4)));
}

#[test]
fn a_wrong_table_says_what_is_wrong() {
    for (text, expected) in [
        ("retries = 1", "unknown field `retries`"),
        ("retry.max_retry = 1", "unknown field `max_retry`"),
        ("retry.backoff.base = '1s'", "unknown field `base`"),
        ("retry = 3", "expected a table of settings"),
        ("retry.methods = ['get']", "in capitals"),
        ("retry.max_replay = -1", "expected a size"),
        ("retry.max_replay = '1 lot'", "expected a size"),
        ("retry.attempt_header = 'a b'", "invalid HTTP header name"),
        ("retry.budget.ratio = 2", "`ratio` must be from 0 to 1"),
        ("retry.backoff = { fixed = '1s', linear = '1s' }", "`linear` cannot go with `fixed`"),
        ("total_timeout.limit = 3", "expected a duration"),
        ("total_timeout.limit = '3'", "expected a duration"),
        ("total_timeout.limit = true", "expected a duration"),
    ] {
        let error = toml::from_str::<ClientBuilder>(text).unwrap_err();
        assert!(error.message().contains(expected), "{text}: {error}");
    }
}

#[test]
fn build_names_the_part_and_the_key() {
    let builder: ClientBuilder = toml::from_str("attempt_timeout.idle = '0s'").unwrap();
    let error = builder.build().unwrap_err();
    assert_eq!(
        (error.part(), error.setting(), error.problem()),
        (Some("attempt_timeout"), "idle", "must be above zero")
    );
}
