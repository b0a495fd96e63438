//! The scripted service.

use crate::body::read_frames;
use crate::{Read, Reply, TestBody, Wrapped, lock};
use bytes::Bytes;
use http::{Request, Response, request};
use http_body::Body;
use http_body_util::{BodyExt, combinators::UnsyncBoxBody};
use staunch_core::{BoxError, Error, deadline};
use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{io, mem};
use tokio::time::Instant;
use tower::Service;

/// A service that follows a script and records its calls. Clones share both.
///
/// It panics if an instance is called without having been readied.
#[derive(Debug)]
pub struct Mock {
    state: Arc<Mutex<State>>,
    readied: bool,
}

#[derive(Debug, Default)]
struct State {
    script: VecDeque<Reply>,
    calls: Vec<Call>,
    held: Option<UnsyncBoxBody<Bytes, Error>>,
    unready: bool,
    broken: bool,
    waiting: Vec<Waker>,
    /// Cloned by each response future, so that its count tells how many are alive.
    running: Arc<()>,
}

/// One call that a [`Mock`] received.
#[derive(Clone, Debug)]
pub struct Call {
    /// When it came.
    pub at: Instant,
    /// The request's head.
    pub head: request::Parts,
    /// The size that its body stated.
    pub size: Option<u64>,
    /// What was read of its body.
    pub body: Read,
    /// The time left to the ambient deadline, as `call` saw it.
    pub remaining: Option<Duration>,
}

impl Mock {
    /// Gives these replies, or bare statuses, in turn. The last one repeats.
    pub fn new(script: impl IntoIterator<Item: Into<Reply>>) -> Self {
        let mock = Self { state: Arc::default(), readied: false };
        mock.script(script);
        mock
    }

    /// Replaces the rest of the script.
    pub fn script(&self, script: impl IntoIterator<Item: Into<Reply>>) {
        lock(&self.state).script = script.into_iter().map(Into::into).collect();
    }

    /// The calls so far.
    pub fn calls(&self) -> Vec<Call> {
        lock(&self.state).calls.clone()
    }

    /// How many calls there were.
    pub fn count(&self) -> usize {
        lock(&self.state).calls.len()
    }

    /// The header `name` of each call, or an empty string where it had none.
    pub fn sent(&self, name: &str) -> Vec<String> {
        let text = |call: &Call| {
            let value = call.head.headers.get(name);
            value.map_or("", |value| value.to_str().expect("text")).to_owned()
        };
        lock(&self.state).calls.iter().map(text).collect()
    }

    /// The time from each call to the next.
    pub fn gaps(&self) -> Vec<Duration> {
        lock(&self.state).calls.windows(2).map(|pair| pair[1].at - pair[0].at).collect()
    }

    /// How many response futures have neither ended nor been dropped.
    pub fn in_flight(&self) -> usize {
        Arc::strong_count(&lock(&self.state).running) - 1
    }

    /// The request body that a [`Reply::holding`] kept.
    pub fn held_body(&self) -> UnsyncBoxBody<Bytes, Error> {
        lock(&self.state).held.take().expect("a held body")
    }

    /// Makes `poll_ready` succeed or wait.
    pub fn set_ready(&self, ready: bool) {
        let mut state = lock(&self.state);
        state.unready = !ready;
        state.waiting.drain(..).for_each(Waker::wake);
    }

    /// Makes the next `poll_ready` fail.
    pub fn fail_ready_once(&self) {
        lock(&self.state).broken = true;
    }
}

impl Clone for Mock {
    fn clone(&self) -> Self {
        Self { state: self.state.clone(), readied: false }
    }
}

impl<B: Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static> Service<Request<B>> for Mock {
    type Response = Response<TestBody>;
    // Not `BoxError`: a future that names it cannot always be spawned.
    type Error = Error;
    type Future = Pin<Box<dyn Future<Output = Result<Response<TestBody>, Error>> + Send>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let mut state = lock(&self.state);
        if mem::take(&mut state.broken) {
            return Poll::Ready(Err(Error::new(io::Error::other("not ready"))));
        }
        if state.unready {
            state.waiting.push(cx.waker().clone());
            return Poll::Pending;
        }
        self.readied = true;
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        assert!(mem::take(&mut self.readied), "this instance was called without being readied");
        let (head, body) = request.into_parts();
        let size = body.size_hint().exact();
        let mut body = body.map_err(Error::new).boxed_unsync();
        let mut state = lock(&self.state);
        let reply = if state.script.len() > 1 {
            state.script.pop_front()
        } else {
            state.script.front().cloned()
        };
        let (reply, index) = (reply.expect("a script"), state.calls.len());
        let (at, remaining) = (Instant::now(), deadline::remaining());
        state.calls.push(Call { at, head, size, body: Read::default(), remaining });

        let (state, running) = (self.state.clone(), state.running.clone());
        Box::pin(async move {
            let _running = running;
            let read = read_frames(&mut body, reply.frames).await;
            let failure = read.error.clone().map(Wrapped::new);
            lock(&state).calls[index].body = read;
            if let Some(failure) = failure {
                return Err(Error::new(failure));
            }
            if let Some(body) = Some(body).filter(|_| reply.holds) {
                lock(&state).held = Some(body);
            }
            match reply.delay {
                None => std::future::pending().await,
                Some(Duration::ZERO) => {}
                Some(delay) => tokio::time::sleep(delay).await,
            }
            reply.result().map_err(Error::new)
        })
    }
}
