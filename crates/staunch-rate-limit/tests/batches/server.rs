//! Model servers that enforce a limit and tell the truth about it.

use http::{Request, Response};
use std::collections::VecDeque;
use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::time::Instant;

/// How many requests are in flight at most, and so how many make the first burst.
pub(crate) const WORKERS: u64 = 50;

/// When a limit that changes does so, in milliseconds.
pub(crate) const MIDWAY: u64 = 30_000;

/// How a server counts. The span is a window's length, or the time in which a bucket fills.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Fixed,
    Sliding,
    Bucket,
}

/// What a server says about its limit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Signal {
    /// `Retry-After` on a refusal, in whole seconds.
    Hint,
    /// `retry-after-ms` on a refusal.
    HintMs,
    /// `x-ratelimit-*` on every answer, with the reset in whole seconds.
    Quota,
    /// The status alone.
    Bare,
}

/// A limit, and what has been counted against it. Times are milliseconds from the start.
#[derive(Clone)]
pub(crate) struct Limit {
    kind: Kind,
    span: u64,
    /// Requests a second, before and after [`MIDWAY`].
    rates: (u64, u64),
    /// How far into a fixed window the batch starts.
    phase: u64,
    /// When each request that still counts was admitted.
    log: VecDeque<u64>,
    /// Thousandths of a token, as of `now`.
    tokens: u64,
    now: u64,
}

impl Limit {
    pub(crate) fn new(kind: Kind, span: u64, rates: (u64, u64), phase: u64) -> Self {
        let mut limit = Self { kind, span, rates, phase, log: VecDeque::new(), tokens: 0, now: 0 };
        limit.tokens = limit.size() * 1000;
        limit
    }

    /// Counts a request that arrives at `now`, if there is room for it.
    pub(crate) fn admit(&mut self, now: u64) -> bool {
        self.advance(now);
        let admitted = self.remaining() > 0;
        match self.kind {
            _ if !admitted => {}
            Kind::Bucket => self.tokens -= 1000,
            Kind::Fixed | Kind::Sliding => self.log.push_back(now),
        }
        admitted
    }

    fn advance(&mut self, now: u64) {
        let before = now.min(MIDWAY) - self.now.min(MIDWAY);
        let earned = before * self.rates.0 + (now - self.now - before) * self.rates.1;
        self.now = now;
        self.tokens = (self.tokens + earned).min(self.size() * 1000);
        while self.log.front().is_some_and(|&at| self.expiry(at) <= now) {
            self.log.pop_front();
        }
    }

    /// When a request that was admitted `at` stops counting.
    fn expiry(&self, at: u64) -> u64 {
        match self.kind {
            Kind::Fixed => at + self.span - (at + self.phase) % self.span,
            Kind::Sliding | Kind::Bucket => at + self.span,
        }
    }

    fn rate(&self) -> u64 {
        if self.now < MIDWAY { self.rates.0 } else { self.rates.1 }
    }

    fn size(&self) -> u64 {
        (self.rate() * self.span / 1000).max(1)
    }

    fn remaining(&self) -> u64 {
        match self.kind {
            Kind::Bucket => self.tokens / 1000,
            Kind::Fixed | Kind::Sliding => self.size().saturating_sub(self.log.len() as u64),
        }
    }

    /// How long until one more request fits than does now.
    fn wait(&self) -> u64 {
        if self.kind == Kind::Bucket {
            return (1000 - self.tokens % 1000).div_ceil(self.rate());
        }
        let excess = self.log.len().saturating_sub(self.size() as usize);
        self.expiry(self.log[excess]) - self.now
    }

    /// What the reset header says: when a bucket is full again, or a window next makes room.
    fn reset(&self) -> u64 {
        match self.kind {
            Kind::Bucket => (self.size() * 1000 - self.tokens).div_ceil(self.rate()),
            Kind::Fixed | Kind::Sliding => self.wait(),
        }
    }
}

/// What a server has seen.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) received: u64,
    pub(crate) refused_in_first_burst: u64,
}

/// A [`Limit`] at the far end of a network.
#[derive(Clone)]
pub(crate) struct Server {
    signal: Signal,
    /// The mean round trip in milliseconds.
    latency: u64,
    started: Instant,
    state: Arc<Mutex<(Limit, Tally, fastrand::Rng)>>,
}

impl Server {
    pub(crate) fn new(limit: Limit, signal: Signal, latency: u64, rng: fastrand::Rng) -> Self {
        let state = Arc::new(Mutex::new((limit, Tally::default(), rng)));
        Self { signal, latency, started: Instant::now(), state }
    }

    pub(crate) fn tally(&self) -> Tally {
        self.state.lock().expect("no panic").1
    }

    /// One way across the network, give or take 30%.
    async fn travel(&self) {
        let (mean, jitter) = (self.latency / 2, self.latency * 3 / 20);
        let time = self.state.lock().expect("no panic").2.u64(mean - jitter..=mean + jitter);
        match time {
            0 => tokio::task::yield_now().await,
            _ => tokio::time::sleep(Duration::from_millis(time)).await,
        }
    }

    fn answer(&self) -> Response<String> {
        let (limit, tally, _) = &mut *self.state.lock().expect("no panic");
        let admitted = limit.admit(self.started.elapsed().as_millis() as u64);
        tally.received += 1;
        tally.refused_in_first_burst += u64::from(!admitted && tally.received <= WORKERS);

        let head = Response::builder().status(if admitted { 200 } else { 429 });
        let head = match self.signal {
            Signal::Hint if !admitted => head.header("retry-after", limit.wait().div_ceil(1000)),
            Signal::HintMs if !admitted => head.header("retry-after-ms", limit.wait()),
            Signal::Quota => head
                .header("x-ratelimit-limit", limit.size())
                .header("x-ratelimit-remaining", limit.remaining())
                .header("x-ratelimit-reset", limit.reset().div_ceil(1000)),
            _ => head,
        };
        head.body(String::new()).expect("a valid answer")
    }
}

impl<B> tower::Service<Request<B>> for Server {
    type Response = Response<String>;
    type Error = Infallible;
    type Future = Pin<Box<dyn Future<Output = Result<Response<String>, Infallible>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Request<B>) -> Self::Future {
        let server = self.clone();
        Box::pin(async move {
            server.travel().await;
            let answer = server.answer();
            server.travel().await;
            Ok(answer)
        })
    }
}
