//! One call's way through a line.

use crate::line::{Gate, Line, Ticket};
use staunch_core::internal::{Emitter, Entry, Gauge, Report, Scope, Timer};
use std::future::poll_fn;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

/// What a call asks of a line, and what it will put up with.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Terms {
    pub(crate) cost: u32,
    pub(crate) queue: usize,
    pub(crate) max_wait: Duration,
    /// A call whose deadline is nearer than this goes ahead of those with more time.
    pub(crate) urgency: Duration,
}

pub(crate) enum Entrance<G: Gate> {
    Admitted(G::Pass),
    Queued(Place<G>),
    /// It could have gone after this long.
    Refused(Duration),
}

/// A place in a line, which is given up when dropped.
pub(crate) struct Place<G: Gate> {
    line: Arc<Entry<Line<G>>>,
    ticket: Ticket,
    cost: u32,
    until: Duration,
    emitter: Emitter,
}

impl<G: Gate> Entrance<G> {
    pub(crate) fn request(line: &Arc<Entry<Line<G>>>, terms: Terms, emitter: &Emitter) -> Self {
        let Terms { cost, queue, max_wait, urgency } = terms;
        let deadline = line.time_of(Scope::current().deadline);
        let joined = line.with(|state, now| {
            if let Some(pass) = state.try_admit(cost, now) {
                return Break(Self::Admitted(pass));
            }
            let rank = deadline.min(now.saturating_add(urgency)).max(now);
            let wait = state.wait_at(rank, cost, now);
            if state.queued() >= queue || wait > max_wait || now.saturating_add(wait) >= deadline {
                return Break(Self::Refused(wait));
            }
            Continue((state.join(rank, cost), wait, deadline.min(now.saturating_add(max_wait))))
        });
        let (ticket, wait, until) = match joined {
            Continue(joined) => joined,
            Break(entrance) => return entrance,
        };
        let place = Place { line: line.clone(), ticket, cost, until, emitter: emitter.clone() };
        emitter.gauge(Gauge::Delayed, 1);
        emitter.emit(Report::delayed(wait).key(line.key()));
        Self::Queued(place)
    }
}

impl<G: Gate> Place<G> {
    /// Waits for the turn. Once that cannot come in time, it fails with the wait that is left.
    pub(crate) async fn turn(self) -> Result<G::Pass, Duration> {
        let mut timer = Timer::default();
        poll_fn(|cx| {
            loop {
                let asked = self.line.with(|state, now| {
                    state.ask(self.ticket, cx.waker(), now).map_err(|again| {
                        let late = now >= self.until
                            || state.gate.soonest(self.cost.into(), now) > self.until;
                        (again, late.then(|| state.wait_at(self.ticket.0, 0, now)))
                    })
                });
                let again = match asked {
                    Ok(pass) => return Poll::Ready(Ok(pass)),
                    Err((_, Some(wait))) => return Poll::Ready(Err(wait)),
                    Err((again, None)) => self.line.moment_of(again.min(self.until)).instant(),
                };
                if again.is_none_or(|again| timer.poll_until(again, cx).is_pending()) {
                    return Poll::Pending;
                }
            }
        })
        .await
    }
}

impl<G: Gate> Drop for Place<G> {
    fn drop(&mut self) {
        self.line.with(|state, _| state.leave(self.ticket, self.cost));
        self.emitter.gauge(Gauge::Delayed, -1);
    }
}
