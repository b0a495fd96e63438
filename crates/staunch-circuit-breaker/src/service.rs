//! The service.

use crate::admission::Admission;
use crate::gate::step;
use crate::layer::Shared;
use crate::{CircuitBreakerBody, Mode, ResponseFuture};
use http::{Method, Request, Response};
use staunch_core::internal::{Call, Found, Settings, Timer, later, lock, turned_away};
use staunch_core::{BoxError, Error, ErrorKind, RequestHead};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use tokio::sync::futures::OwnedNotified;
use tokio::time::Instant;
use tower_service::Service;

/// The service of [`CircuitBreakerLayer`](crate::CircuitBreakerLayer).
#[derive(Debug)]
pub struct CircuitBreaker<S> {
    inner: S,
    shared: Arc<Shared>,
    /// What a service that is not ready waits for.
    waiting: Option<(Pin<Box<OwnedNotified>>, Timer)>,
}

impl<S> CircuitBreaker<S> {
    pub(crate) fn new(inner: S, shared: Arc<Shared>) -> Self {
        Self { inner, shared, waiting: None }
    }

    staunch_core::inner_accessors!();

    /// Is ready when the circuit would admit a call. It takes no probe slot.
    #[inline(never)]
    fn poll_circuit(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let gate = self.shared.gates.unkeyed();
        self.waiting = None;
        while gate.quick_pass().is_none() {
            // Made before the circuit is looked at, so that no change can fall between.
            let mut reopened = Box::pin(gate.common.reopened.clone().notified_owned());
            let wait = step(gate, |circuit, rules, now| circuit.shut_for(rules, now));
            if wait.is_zero() {
                break;
            }
            let mut timer = Timer::default();
            if reopened.as_mut().poll(cx).is_pending()
                && timer.poll_until(later(Instant::now(), wait), cx).is_pending()
            {
                self.waiting = Some((reopened, timer));
                return Poll::Pending;
            }
        }
        Poll::Ready(())
    }
}

impl Shared {
    #[inline(always)]
    fn admit(&self, request: RequestHead<'_>) -> Result<Option<Admission>, Error> {
        let overridden = self.config.overridden(request.extensions())?;
        let found = self.gates.find(request, &self.config.emitter);
        match found {
            Found::Own(gate) => Admission::request(gate, overridden),
            Found::Overflow(gate) if *lock(&gate.common.mode) == Mode::ForcedOpen => {
                Err(self.config.emitter.refuse(ErrorKind::CircuitOpen, None, None))
            }
            // A circuit shared by strangers would refuse healthy hosts for the failures of others.
            Found::Overflow(_) => Ok(None),
        }
    }
}

impl<S: Clone> Clone for CircuitBreaker<S> {
    fn clone(&self) -> Self {
        Self::new(self.inner.clone(), self.shared.clone())
    }
}

impl<S, B, R> Service<Request<B>> for CircuitBreaker<S>
where
    S: Service<Request<B>, Response = Response<R>, Error: Into<BoxError>>,
{
    type Response = Response<CircuitBreakerBody<R>>;
    type Error = Error;
    type Future = ResponseFuture<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        if self.shared.config.not_ready_while_open {
            ready!(self.poll_circuit(cx));
        }
        self.inner.poll_ready(cx).map_err(Error::new)
    }

    #[inline(always)]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        match self.shared.admit((&request).into()) {
            Ok(admission) => {
                let is_post = request.method() == Method::POST;
                ResponseFuture::new(
                    Call::Running { future: self.inner.call(request) },
                    admission,
                    is_post,
                )
            }
            Err(refusal) => {
                turned_away(request.extensions());
                ResponseFuture::new(Err(refusal).into(), None, false)
            }
        }
    }
}
