//! Reads the wait out of rate-limit headers.
//!
//! Many servers send these on every answer, so a reset time is a hint only when no quota is left.

use super::{date_or_delay, delay, longest, texts, until};
use http::HeaderMap;
use http::header::AGE;
use std::cmp::Reverse;
use std::time::Duration;

const REMAINING: &[&str] =
    &["ratelimit-remaining", "x-ratelimit-remaining", "x-rate-limit-remaining"];
const RESET_AFTER: &[&str] = &["x-ratelimit-reset-after"];
const RESET: &[&str] = &["ratelimit-reset", "x-ratelimit-reset", "x-rate-limit-reset"];

/// No delay is this long (31 years), and no epoch time since 2001 is shorter.
const LEAST_EPOCH_SECONDS: u64 = 1_000_000_000;

pub(super) fn wait(headers: &HeaderMap) -> Option<Duration> {
    longest(exhausted_policies(headers)).or_else(|| {
        remaining(headers).is_none_or(|left| left < 1.0).then(|| time_to_reset(headers))?
    })
}

pub(super) fn is_exhausted(headers: &HeaderMap) -> bool {
    remaining(headers).is_some_and(|left| left < 1.0)
        || exhausted_policies(headers).next().is_some()
}

/// The calls left under the tightest quota that the headers state, and the time until its reset.
///
/// An answer that has aged in a cache states none, and neither does a negative count, which some
/// servers send for "no limit".
pub fn stated_quota(headers: &HeaderMap) -> Option<(u64, Duration)> {
    if headers.get(AGE).is_some_and(|age| age != "0") {
        return None;
    }
    policies(headers)
        .chain(remaining(headers).map(|left| (left, time_to_reset(headers))))
        .filter(|(left, _)| *left >= 0.0)
        .filter_map(|(left, reset)| Some((left as u64, reset?)))
        .min_by_key(|&(left, reset)| (left, Reverse(reset)))
}

fn time_to_reset(headers: &HeaderMap) -> Option<Duration> {
    longest(texts(headers, RESET_AFTER).map(|text| delay::parse(&text, delay::SECOND)))
        .or_else(|| longest(texts(headers, RESET).map(|text| reset(&text, headers))))
}

fn remaining(headers: &HeaderMap) -> Option<f64> {
    texts(headers, REMAINING)
        .filter_map(|text| {
            text.split(',').filter_map(|left| left.trim().parse().ok()).reduce(f64::min)
        })
        .reduce(f64::min)
}

fn reset(text: &str, headers: &HeaderMap) -> Option<Duration> {
    let value = date_or_delay(text, headers)?;
    match value.as_secs() / LEAST_EPOCH_SECONDS {
        0 => Some(value),
        1..1000 => until(value, headers),
        _ => until(value / 1000, headers),
    }
}

fn exhausted_policies(headers: &HeaderMap) -> impl Iterator<Item = Option<Duration>> {
    policies(headers).filter(|&(left, _)| left < 1.0).map(|(_, reset)| reset)
}

/// What is left of each policy in `RateLimit`, and its reset time.
///
/// The field is a list of `"name";r=0;t=30`, or in earlier drafts `limit=5, remaining=0, reset=30`.
fn policies(headers: &HeaderMap) -> impl Iterator<Item = (f64, Option<Duration>)> {
    texts(headers, &["ratelimit"]).flat_map(|text| {
        // A policy's name may hold any of the separators.
        let text: String =
            text.replace("\\\\", "").replace("\\\"", "").split('"').step_by(2).collect();
        let items = text.split(',').map(|item| (parameter(item, "r"), parameter(item, "t")));
        items
            .chain([(parameter(&text, "remaining"), parameter(&text, "reset"))])
            .filter_map(|(left, reset)| {
                Some((
                    left?.parse().ok()?,
                    reset.and_then(|reset| delay::parse(reset, delay::SECOND)),
                ))
            })
            .collect::<Vec<_>>()
    })
}

fn parameter<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut pairs = text.split([',', ';']).filter_map(|pair| pair.split_once('='));
    pairs.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim())
}
