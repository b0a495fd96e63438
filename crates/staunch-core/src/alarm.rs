//! Lets nested timeouts in one task share a timer.
//!
//! Registering a timer is the dearest part of a timeout. So an inner timeout asks the one that is
//! polling it for a wake-up, and only the outermost registers. It may ask only if both have the same
//! waker: otherwise something between them decides what gets polled, and it needs its own.

use crate::tick::Tick;
use crate::timer::Timer;
use std::cell::Cell;
use std::task::{Context, Poll, Waker};

thread_local! {
    /// The waker of the outermost alarm that is being polled.
    static HOST: Cell<WakerId> = const { Cell::new((0, 0)) };
    /// The earliest wake-up that has been asked of it.
    static ASKED: Cell<Tick> = const { Cell::new(Tick::NEVER) };
}

type WakerId = (usize, usize);

#[inline]
fn id(waker: &Waker) -> WakerId {
    (waker.data().addr(), std::ptr::from_ref(waker.vtable()).addr())
}

/// The timer of one timeout.
#[derive(Debug)]
pub struct Alarm {
    timer: Timer,
    /// A wake-up owed to an inner timeout. It stands until it is due, even if not asked for again.
    owed: Tick,
    /// It has asked for a wake-up before, so this poll may be that wake-up.
    asked: bool,
}

impl Default for Alarm {
    #[inline]
    fn default() -> Self {
        Self { timer: Timer::default(), owed: Tick::NEVER, asked: false }
    }
}

impl Alarm {
    /// Notes the wake-ups that inner alarms ask for, until the guard is dropped. If the inner future
    /// is pending then, [`poll_until`](Self::poll_until) must follow.
    #[inline]
    pub fn host(&mut self, waker: &Waker) -> Option<Hosting<'_>> {
        let (waker, owed) = (id(waker), self.owed);
        (HOST.get() != waker).then(|| Hosting {
            owed: &mut self.owed,
            outer: (HOST.replace(waker), ASKED.replace(owed)),
        })
    }

    /// Is ready once `deadline` has passed.
    #[inline(always)]
    pub fn poll_until(&mut self, deadline: Tick, cx: &mut Context<'_>) -> Poll<()> {
        let next = deadline.min(self.owed);
        if HOST.get() == id(cx.waker()) {
            if std::mem::replace(&mut self.asked, true) && Tick::now() >= deadline {
                return Poll::Ready(());
            }
            ASKED.set(ASKED.get().min(next));
            self.owed = Tick::NEVER;
        } else if self.timer.poll_until(next, cx).is_ready() {
            if std::mem::replace(&mut self.owed, Tick::NEVER) > next {
                return Poll::Ready(());
            }
            // The inner timeout may not have seen its time come. It goes first.
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }
}

/// The guard of [`Alarm::host`].
#[derive(Debug)]
pub struct Hosting<'a> {
    owed: &'a mut Tick,
    outer: (WakerId, Tick),
}

impl Drop for Hosting<'_> {
    #[inline]
    fn drop(&mut self) {
        HOST.set(self.outer.0);
        *self.owed = ASKED.replace(self.outer.1);
    }
}
