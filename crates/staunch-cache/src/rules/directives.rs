//! `Cache-Control` (RFC 9111 §5.2, RFC 5861).

use super::fields::{list, number};
use http::HeaderMap;
use http::header::{CACHE_CONTROL, PRAGMA};
use std::time::Duration;

/// The directives of a request or a response. `no-cache` and `private` with field names are read
/// as if they had none, which is the stricter reading.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Directives {
    pub(crate) no_store: bool,
    pub(crate) no_cache: bool,
    pub(crate) private: bool,
    pub(crate) public: bool,
    pub(crate) must_revalidate: bool,
    pub(crate) proxy_revalidate: bool,
    pub(crate) must_understand: bool,
    pub(crate) only_if_cached: bool,
    pub(crate) max_age: Option<Duration>,
    pub(crate) s_maxage: Option<Duration>,
    pub(crate) max_stale: Option<Duration>,
    pub(crate) min_fresh: Option<Duration>,
    pub(crate) stale_while_revalidate: Option<Duration>,
    pub(crate) stale_if_error: Option<Duration>,
}

impl Directives {
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        let mut all = Self::default();
        for directive in list(headers, &CACHE_CONTROL) {
            let mut parts = directive.splitn(2, |&byte| byte == b'=');
            let (name, argument) = (parts.next().unwrap_or_default(), parts.next());
            let unquoted = argument.map(|text| {
                text.strip_prefix(b"\"").and_then(|text| text.strip_suffix(b"\"")).unwrap_or(text)
            });
            // A time that cannot be read is zero, and of two the first counts (§4.2.1).
            let time = |slot: &mut Option<Duration>| {
                slot.get_or_insert(Duration::from_secs(unquoted.and_then(number).unwrap_or(0)));
            };
            match &name.to_ascii_lowercase()[..] {
                b"no-store" => all.no_store = true,
                b"no-cache" => all.no_cache = true,
                b"private" => all.private = true,
                b"public" => all.public = true,
                b"must-revalidate" => all.must_revalidate = true,
                b"proxy-revalidate" => all.proxy_revalidate = true,
                b"must-understand" => all.must_understand = true,
                b"only-if-cached" => all.only_if_cached = true,
                b"max-age" => time(&mut all.max_age),
                b"s-maxage" => time(&mut all.s_maxage),
                b"max-stale" if argument.is_none() => all.max_stale = Some(Duration::MAX),
                b"max-stale" => time(&mut all.max_stale),
                b"min-fresh" => time(&mut all.min_fresh),
                b"stale-while-revalidate" => time(&mut all.stale_while_revalidate),
                b"stale-if-error" => time(&mut all.stale_if_error),
                _ => {}
            }
        }
        all
    }

    pub(crate) fn of_request(headers: &HeaderMap) -> Self {
        if headers.contains_key(CACHE_CONTROL) {
            return Self::of(headers);
        }
        Self {
            no_cache: list(headers, &PRAGMA).any(|pragma| pragma.eq_ignore_ascii_case(b"no-cache")),
            ..Self::default()
        }
    }
}
