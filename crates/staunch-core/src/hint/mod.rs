//! How long a server asks its client to wait.

mod date;
mod delay;
mod quota;

pub use quota::stated_quota;

use http::HeaderMap;
use http::header::DATE;
use std::time::{Duration, SystemTime};

const IN_MILLISECONDS: &[&str] = &["retry-after-ms", "x-ms-retry-after-ms"];
const RETRY_AFTER: &[&str] = &["retry-after"];

/// The wait that a response's headers ask for, if it is above zero.
///
/// The first of these that gives a wait is used:
///
/// 1. `retry-after-ms`, `x-ms-retry-after-ms`.
/// 2. `Retry-After`, as seconds or as a date. Fractions, units (`1m30s`), `hh:mm:ss`, ISO 8601 dates
///    and numeric time zones are read too.
/// 3. `RateLimit`, for the policies that have nothing remaining.
/// 4. `x-ratelimit-reset-after`, then `RateLimit-Reset`, `x-ratelimit-reset` or `x-rate-limit-reset`
///    (a delay, epoch seconds, epoch milliseconds or a date), unless a `remaining` header says that
///    quota is left.
///
/// So `Retry-After: 0` yields to a spent quota, though the draft for `RateLimit` ranks it first.
///
/// A moment is measured from the response's own `Date`, so a server's wrong clock does no harm.
/// Where a header is repeated or holds a list, the longest wait wins.
///
/// ```
/// use std::time::Duration;
///
/// let mut headers = http::HeaderMap::new();
/// headers.insert("retry-after", "1.5".parse()?);
/// assert_eq!(staunch_core::wait_hint(&headers), Some(Duration::from_millis(1500)));
/// # Ok::<(), http::header::InvalidHeaderValue>(())
/// ```
pub fn wait_hint(headers: &HeaderMap) -> Option<Duration> {
    longest(texts(headers, IN_MILLISECONDS).map(|text| delay::parse(&text, delay::MILLISECOND)))
        .or_else(|| longest(texts(headers, RETRY_AFTER).map(|text| date_or_delay(&text, headers))))
        .or_else(|| quota::wait(headers))
}

/// Whether the headers invite another attempt, even one with no wait.
pub(crate) fn asks_to_come_back(headers: &HeaderMap) -> bool {
    IN_MILLISECONDS.iter().chain(RETRY_AFTER).any(|&name| headers.contains_key(name))
        || quota::is_exhausted(headers)
        || quota::wait(headers).is_some()
}

/// Every value of the named headers, in lower case.
pub(crate) fn texts<'a>(
    headers: &'a HeaderMap,
    names: &'a [&str],
) -> impl Iterator<Item = String> + 'a {
    names
        .iter()
        .flat_map(|&name| headers.get_all(name))
        .map(|value| String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase())
}

fn longest(waits: impl Iterator<Item = Option<Duration>>) -> Option<Duration> {
    waits.flatten().max().filter(|wait| !wait.is_zero())
}

/// Reads a list of dates and delays. Dates hold commas too, so each item is tried as a date first.
fn date_or_delay(text: &str, headers: &HeaderMap) -> Option<Duration> {
    let (dates, delays): (Vec<_>, Vec<_>) =
        text.split(',').partition(|item| date::parse(item).is_some());
    let waits = dates.into_iter().map(|item| until(date::parse(item)?, headers));
    longest(waits.chain([delay::parse(&delays.join(","), delay::SECOND)]))
}

/// The time from the server's present to `moment`, which counts from the Unix epoch.
fn until(moment: Duration, headers: &HeaderMap) -> Option<Duration> {
    let stated =
        headers.get(DATE).and_then(|date| httpdate::parse_http_date(date.to_str().ok()?).ok());
    let now = stated.unwrap_or_else(SystemTime::now).duration_since(SystemTime::UNIX_EPOCH).ok()?;
    moment.checked_sub(now)
}
