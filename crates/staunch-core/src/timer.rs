//! A timer that is seldom set.
//!
//! Registering with tokio's timer wheel, and leaving it, costs more than all else that a timeout
//! does, and takes a lock that all threads share. Nearly every timeout ends long before it is due.
//! So a timer that is done with stays registered, among its thread's spares. The next user, whose
//! deadline is later, only puts in its own waker; if it is woken early, it sets the timer then.

use crate::recycle::{self, Spares};
use crate::tick::Tick;
use pin_project_lite::pin_project;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tokio::runtime::{self, Handle};
use tokio::task::coop::{has_budget_remaining, unconstrained};
use tokio::time::{Instant, Sleep, sleep_until};

thread_local! {
    static SLOTS: Spares<Pin<Box<Slot>>> = const { RefCell::new(Vec::new()) };
}

pin_project! {
    #[derive(Debug)]
    struct Slot {
        #[pin]
        sleep: Sleep,
        set_for: Tick,
        runtime: runtime::Id,
    }
}

impl Slot {
    /// A spare of the present runtime, or else a new slot.
    #[inline(always)]
    fn take(deadline: Tick) -> Pin<Box<Self>> {
        let runtime = Handle::current().id();
        match recycle::take(&SLOTS) {
            Some(spare) if spare.runtime == runtime => spare,
            _ => Self::new(deadline, runtime),
        }
    }

    #[cold]
    fn new(set_for: Tick, runtime: runtime::Id) -> Pin<Box<Self>> {
        // Any spares left are another runtime's, and would keep its driver from being freed.
        while recycle::take(&SLOTS).is_some() {}
        Box::pin(Self { sleep: sleep_until(instant(set_for)), set_for, runtime })
    }

    #[cold]
    fn reset(self: Pin<&mut Self>, deadline: Tick) {
        let this = self.project();
        *this.set_for = deadline;
        this.sleep.reset(instant(deadline));
    }
}

fn instant(tick: Tick) -> Instant {
    tick.instant().unwrap_or_else(Instant::now)
}

/// An `Unpin`, pointer-sized timer that costs nothing until its first poll. It may wake its task
/// early, and once after it is dropped.
#[derive(Debug, Default)]
pub struct Timer(ManuallyDrop<Option<Pin<Box<Slot>>>>);

impl Timer {
    /// Is ready once `deadline` has passed. The deadline may differ from poll to poll.
    #[inline(always)]
    pub fn poll_until(&mut self, deadline: impl Into<Tick>, cx: &mut Context<'_>) -> Poll<()> {
        let deadline = deadline.into();
        if deadline == Tick::NEVER {
            return Poll::Pending;
        }
        let slot = match &mut *self.0 {
            Some(slot) => slot,
            unset => unset.insert(Slot::take(deadline)),
        };
        loop {
            if slot.set_for <= deadline {
                let sleep = slot.as_mut().project().sleep;
                // A busy inner future can use up the task's budget on every poll, which would starve us.
                ready!(if has_budget_remaining() {
                    sleep.poll(cx)
                } else {
                    Pin::new(&mut unconstrained(sleep)).poll(cx)
                });
                if slot.set_for == deadline {
                    return Poll::Ready(());
                }
            }
            slot.as_mut().reset(deadline);
        }
    }
}

impl Drop for Timer {
    #[inline]
    fn drop(&mut self) {
        // Out of line, and with the field left to this, the drop of an unused timer is one test.
        #[inline(never)]
        fn spare(slot: Pin<Box<Slot>>) {
            recycle::give(&SLOTS, slot);
        }

        if let Some(slot) = self.0.take() {
            spare(slot);
        }
    }
}
