//! One batch against one server, and how it went.

use crate::server::{Kind, Limit, MIDWAY, Server, Signal, WORKERS};
use http::Request;
use staunch_mock::{paused, secs, send};
use staunch_rate_limit::PaceLayer;
use staunch_retry::RetryLayer;
use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout};
use tower::Layer;

#[derive(Clone, Copy)]
pub(crate) struct Case {
    pub(crate) kind: Kind,
    pub(crate) signal: Signal,
    /// Requests a second, before and after [`MIDWAY`].
    pub(crate) rates: (u64, u64),
    /// A window's length, or the time in which a bucket fills, in milliseconds.
    pub(crate) span: u64,
    /// The mean round trip in milliseconds.
    pub(crate) latency: u64,
}

impl Case {
    /// A minute's worth of requests, and two more spans' worth for what a server gives at once.
    fn batch(&self) -> u64 {
        let (first, second) = self.rates;
        ((first + second) * MIDWAY + 2 * first.max(second) * self.span.max(1000)) / 1000
    }

    /// The milliseconds taken by workers that send each request as soon as it would be admitted.
    fn ideal(&self, mut limit: Limit) -> u64 {
        let mut free = VecDeque::from([self.latency / 2; WORKERS as usize]);
        let mut now = 0;
        for _ in 0..self.batch() {
            now = free.pop_front().expect("a worker").max(now);
            while !limit.admit(now) {
                now += 1;
            }
            free.push_back(now + self.latency);
        }
        now + self.latency / 2
    }

    pub(crate) fn run(self, seed: u64) -> Outcome {
        let Self { kind, signal, rates, span, latency } = self;
        let which = [kind as u64, signal as u64, rates.0, rates.1, span, latency];
        let seed = which.iter().fold(seed, |seed, part| seed.wrapping_mul(1_000_003) ^ part);
        let mut rng = fastrand::Rng::with_seed(seed);
        // Retry draws its jitter from the thread's generator.
        fastrand::seed(rng.u64(..));

        let limit = Limit::new(kind, span, rates, rng.u64(..span));
        let (batch, ideal) = (self.batch(), self.ideal(limit.clone()));
        assert!(ideal >= 60_000, "{self}: the batch lasts only {ideal} ms");

        paused(async {
            let server = Server::new(limit, signal, latency, rng);
            let started = Instant::now();
            let failures = timeout(secs(86_400), work(server.clone(), batch)).await;
            let failures = failures.unwrap_or_else(|_| panic!("{self}: the batch hangs"));
            let tally = server.tally();
            let extra = tally.received.saturating_sub(batch + tally.refused_in_first_burst);
            Outcome {
                case: self,
                failures,
                extra: extra as f64 / batch as f64,
                time: started.elapsed().as_millis() as f64 / ideal as f64,
            }
        })
    }
}

/// Has the workers share `batch` requests, and counts those that did not end in a 200.
async fn work(server: Server, batch: u64) -> u64 {
    let client = RetryLayer::new().layer(PaceLayer::new().layer(server));
    let taken = Arc::new(AtomicU64::new(0));
    let mut workers = JoinSet::new();
    for _ in 0..WORKERS {
        let (client, taken) = (client.clone(), taken.clone());
        workers.spawn(async move {
            let mut failures = 0;
            while taken.fetch_add(1, Relaxed) < batch {
                let request = Request::get("http://a.test/").body(String::new());
                let answer = send(&client, request.expect("a valid request")).await;
                failures += u64::from(!answer.is_ok_and(|answer| answer.status() == 200));
            }
            failures
        });
    }
    workers.join_all().await.into_iter().sum()
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { kind, signal, rates: (first, second), span, latency } = self;
        let (kind, signal) = (format!("{kind:?}"), format!("{signal:?}"));
        write!(f, "{kind:7} {signal:6} {first:4}->{second:<4} span {span:5} rtt {latency:3}")
    }
}

pub(crate) struct Outcome {
    case: Case,
    pub(crate) failures: u64,
    /// Requests beyond the batch, as a share of it. Refusals in the first burst do not count.
    pub(crate) extra: f64,
    /// The time taken, over the ideal.
    pub(crate) time: f64,
}

impl Outcome {
    /// The parts of the target that were missed.
    pub(crate) fn misses(&self) -> Vec<&'static str> {
        [(self.failures > 0, "failures"), (self.extra > 0.05, "extra"), (self.time > 1.25, "time")]
            .into_iter()
            .filter_map(|(missed, part)| missed.then_some(part))
            .collect()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { case, failures, extra, time } = self;
        write!(f, "{case}  failed {failures}  extra {:5.2}%  time {time:.3}", extra * 100.0)?;
        match self.misses().as_slice() {
            [] => Ok(()),
            misses => write!(f, "  MISS {}", misses.join(" ")),
        }
    }
}
