use http::{HeaderMap, HeaderValue, Response};
use proptest::prelude::*;
use staunch_core::{Outcome, wait_hint};
use staunch_mock::{ms, secs, seeded};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// 784,111,777 s after the epoch.
const DATE: (&str, &str) = ("date", "Sun, 06 Nov 1994 08:49:37 GMT");
/// 1,700,000,000 s after the epoch.
const RECENT: (&str, &str) = ("date", "Tue, 14 Nov 2023 22:13:20 GMT");
const SPENT: (&str, &str) = ("x-ratelimit-remaining", "0");

fn hint(headers: &[(&'static str, &str)]) -> Option<Duration> {
    let mut map = HeaderMap::new();
    for &(name, value) in headers {
        map.append(name, value.parse().unwrap());
    }
    wait_hint(&map)
}

fn retry_after(value: &str) -> Option<Duration> {
    hint(&[DATE, ("retry-after", value)])
}

#[track_caller]
fn assert_waits(rows: &[(&str, Duration)]) {
    for &(value, wait) in rows {
        assert_eq!(retry_after(value), Some(wait), "{value:?}");
    }
}

#[test]
fn seconds_may_be_fractional_or_padded() {
    assert_waits(&[
        ("2", secs(2)),
        ("2.0", secs(2)),
        ("0.5", ms(500)),
        (".5", ms(500)),
        (" \t2  ", secs(2)),
        ("002", secs(2)),
    ]);
}

#[test]
fn zero_negative_past_and_text_are_no_hint() {
    for value in [
        "0",
        "0.0",
        "-1",
        "-0.5",
        "Sat, 05 Nov 1994 08:49:37 GMT",
        DATE.1,
        "soon",
        "",
        "NaN",
        ",",
        ":",
    ] {
        assert_eq!(retry_after(value), None, "{value:?}");
    }
}

#[test]
fn decorated_numbers_are_read() {
    assert_waits(&[
        ("+2", secs(2)),
        ("\"2\"", secs(2)),
        ("2;jitter=1", secs(2)),
        ("1e2", secs(100)),
        ("1e+2", secs(100)),
        ("2 each", secs(2)),
        ("2e", secs(2)),
        ("120 (two minutes)", secs(120)),
    ]);
}

#[test]
fn units_are_read() {
    assert_waits(&[
        ("2s", secs(2)),
        ("1500ms", ms(1500)),
        ("2 Minutes", secs(120)),
        ("1m30s", secs(90)),
        ("1h", secs(3600)),
        ("2 days", secs(172_800)),
        ("PT1M30S", secs(90)),
        ("00:01:30", secs(90)),
    ]);
}

#[test]
fn the_longest_of_repeated_or_joined_values_wins() {
    assert_eq!(
        hint(&[("retry-after", "1"), ("retry-after", "7"), ("retry-after", "junk")]),
        Some(secs(7))
    );
    assert_waits(&[
        ("1, 7", secs(7)),
        ("7,1", secs(7)),
        ("junk, 7", secs(7)),
        ("1,200", secs(1200)),
        ("3, Sun, 06 Nov 1994 08:49:47 GMT", secs(10)),
        ("Sun, 06 Nov 1994 08:49:47 GMT, 30", secs(30)),
        ("Sun, 06 Nov 1994 08:49:57 GMT, Sun, 06 Nov 1994 08:49:47 GMT", secs(20)),
    ]);
}

#[test]
fn a_number_that_overflows_is_a_very_long_wait() {
    for value in ["4294967296", "18446744073709551616", "1e999", &"9".repeat(400)] {
        for name in ["retry-after", "retry-after-ms", "x-ratelimit-reset-after"] {
            assert!(hint(&[(name, value)]) > Some(secs(86_400)), "{name}: {value}");
        }
    }
}

#[test]
fn each_date_format_of_rfc_9110_is_read() {
    let dates = [
        "Sun, 06 Nov 1994 08:49:39 GMT",
        "Sunday, 06-Nov-94 08:49:39 GMT",
        "Sun Nov  6 08:49:39 1994",
    ];
    assert_waits(&dates.map(|date| (date, secs(2))));
}

#[test]
fn sloppy_dates_are_read() {
    let dates = [
        "Mon, 06 Nov 1994 08:49:39 GMT",
        "Sun, 6 Nov 1994 08:49:39 UTC",
        "sun, 06 nov 1994 08:49:39 gmt",
        "Sun, 06 Nov 1994 10:49:39 +0200",
        "Sun, 06 Nov 1994 03:49:39 EST",
        "06 November 1994 08:49:39",
        "1994-11-06T08:49:39Z",
        "1994-11-06T03:49:39.000-05:00",
    ];
    assert_waits(&dates.map(|date| (date, secs(2))));
}

#[test]
fn a_zone_moves_a_date_by_its_offset() {
    let named = [
        ("EDT", 4),
        ("EST", 5),
        ("CDT", 5),
        ("CST", 6),
        ("MDT", 6),
        ("MST", 7),
        ("PDT", 7),
        ("PST", 8),
    ];
    let numbered = [("-02", 120), ("-0230", 150), ("-02:30", 150), ("-230", 150), ("+0130", -90)];
    for (zone, minutes) in named.map(|(name, hours)| (name, hours * 60)).into_iter().chain(numbered)
    {
        let wait = secs(60 * u64::try_from(120 + minutes).unwrap());
        assert_eq!(retry_after(&format!("Sun, 06 Nov 1994 10:49:37 {zone}")), Some(wait), "{zone}");
    }
}

#[test]
fn two_digits_are_a_year_of_this_century_only_beside_a_months_name() {
    let wait = |date| hint(&[RECENT, ("retry-after", date)]);
    assert_eq!(wait("Tuesday, 14-Nov-23 22:13:50 GMT"), Some(secs(30)));
    // Its leading number is a delay, which is the safer reading.
    assert_eq!(wait("23-11-14T22:13:50Z"), Some(secs(23)));
}

#[test]
fn a_named_unit_outranks_the_headers_own() {
    assert_eq!(hint(&[("retry-after-ms", "2s")]), Some(secs(2)));
}

#[test]
fn a_date_is_measured_from_the_servers_own_clock() {
    for now in [SystemTime::now() + secs(3600), SystemTime::now() - secs(3600)] {
        let (date, then) = (httpdate::fmt_http_date(now), httpdate::fmt_http_date(now + secs(2)));
        assert_eq!(hint(&[("date", &date), ("retry-after", &then)]), Some(secs(2)));
    }
}

#[test]
fn without_a_readable_date_header_our_clock_is_used() {
    let then = httpdate::fmt_http_date(SystemTime::now() + secs(1000));
    for wait in [hint(&[("retry-after", &then)]), hint(&[("date", "junk"), ("retry-after", &then)])]
    {
        assert!((secs(900)..=secs(1000)).contains(&wait.unwrap()));
    }
}

#[test]
fn milliseconds_are_preferred_unless_unreadable() {
    for name in ["retry-after-ms", "x-ms-retry-after-ms"] {
        assert_eq!(hint(&[("retry-after", "9"), (name, "250")]), Some(ms(250)));
        assert_eq!(hint(&[("retry-after", "9"), (name, "junk")]), Some(secs(9)));
    }
}

#[test]
fn ratelimit_fields_count_only_without_retry_after() {
    for header in [
        ("ratelimit", r#""default";r=0;t=30"#),
        ("ratelimit", r#""burst";r=0;t=30, "day";r=9;t=9000"#),
        ("ratelimit", r#""a,b;t=1";r=0;t=30"#),
        ("ratelimit", "limit=5, remaining=0, reset=30"),
        ("ratelimit-reset", "30"),
    ] {
        assert_eq!(hint(&[header]), Some(secs(30)), "{header:?}");
        assert_eq!(hint(&[header, ("retry-after", "2")]), Some(secs(2)), "{header:?}");
    }
}

#[test]
fn a_reset_is_epoch_seconds_epoch_milliseconds_or_a_delay() {
    for reset in ["1700000030", "1700000030000", "30", "Tue, 14 Nov 2023 22:13:50 GMT"] {
        assert_eq!(hint(&[RECENT, SPENT, ("x-ratelimit-reset", reset)]), Some(secs(30)), "{reset}");
    }
    assert_eq!(hint(&[RECENT, SPENT, ("x-ratelimit-reset", "1699999999")]), None);
    assert_eq!(hint(&[SPENT, ("x-ratelimit-reset-after", "1.5")]), Some(ms(1500)));
}

#[test]
fn a_reset_is_no_hint_while_quota_is_left() {
    assert_eq!(hint(&[("x-ratelimit-remaining", "1"), ("x-ratelimit-reset", "30")]), None);
    assert_eq!(hint(&[("ratelimit", r#""default";r=1;t=30"#)]), None);
}

const NAMES: &[&str] = &[
    "retry-after",
    "retry-after-ms",
    "ratelimit",
    "ratelimit-reset",
    "x-ratelimit-reset",
    "x-ratelimit-reset-after",
    "x-ratelimit-remaining",
    "x-should-retry",
    "date",
];

fn header_value() -> impl Strategy<Value = Vec<u8>> {
    let tokens = "([0-9]{1,22}|[-+.,:;=\" e\\\\]|nov|gmt|pt|ms|h|r=0|t=|é){0,10}";
    let date =
        "[0-9]{1,10}( nov |-[0-9]{1,2}-)[0-9]{1,10} [0-9]{1,2}:[0-9.:]{0,6} ?[-+][0-9:]{0,11}";
    prop_oneof![
        prop::collection::vec(prop_oneof![32..127u8, 128..=255u8], 0..40),
        tokens.prop_map(String::into_bytes),
        date.prop_map(String::into_bytes),
    ]
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn no_status_or_header_value_panics(
        status in 100..1000u16,
        headers in prop::collection::vec((prop::sample::select(NAMES), header_value()), 1..4),
    ) {
        let mut response = Response::builder().status(status).body(()).unwrap();
        for (name, value) in headers {
            response.headers_mut().append(name, HeaderValue::from_bytes(&value).unwrap());
        }
        prop_assert_ne!(wait_hint(response.headers()), Some(Duration::ZERO));
        prop_assert_ne!(Outcome::of_response(&response).default_verdict().hint(), Some(Duration::ZERO));
    }

    #[test]
    fn any_http_date_is_read_exactly(now in 0..100_000_000_000u64, wait in 1..100_000_000u64) {
        let [date, then] = [now, now + wait].map(|at| httpdate::fmt_http_date(UNIX_EPOCH + secs(at)));
        prop_assert_eq!(hint(&[("date", &date), ("retry-after", &then)]), Some(secs(wait)));
    }

    #[test]
    fn any_whole_number_of_seconds_is_read_exactly(wait in 1..1_000_000_000u64) {
        prop_assert_eq!(retry_after(&wait.to_string()), Some(secs(wait)));
    }
}
