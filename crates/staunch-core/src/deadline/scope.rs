//! The thread-local behind the ambient deadline.

use std::cell::Cell;
use tokio::time::Instant;

thread_local! {
    static CURRENT: Cell<Scope> = const { Cell::new(Scope::NONE) };
}

/// The deadline in force during one `call` or `poll`.
#[derive(Clone, Copy, Debug)]
pub struct Scope {
    /// When the caller stops waiting.
    pub deadline: Option<Instant>,
    /// A timeout further out in this task will drop the work then. A deadline that was carried into
    /// another task has no such owner, so the timeouts inside it must fire for it.
    pub enforced: bool,
}

impl Scope {
    /// No deadline.
    pub const NONE: Self = Self { deadline: None, enforced: false };

    /// The scope in force.
    #[inline]
    pub fn current() -> Self {
        CURRENT.get()
    }

    /// This scope, or `deadline` if that comes sooner.
    #[inline]
    pub fn shortened(self, deadline: Option<Instant>, enforced: bool) -> Self {
        match (self.deadline, deadline) {
            (_, None) => self,
            (Some(outer), Some(inner)) if outer <= inner => self,
            _ => Self { deadline, enforced },
        }
    }

    /// Runs `work` in this scope.
    #[inline]
    pub fn run<T>(self, work: impl FnOnce() -> T) -> T {
        struct Restore(Scope);

        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }

        let _restore = Restore(CURRENT.replace(self));
        work()
    }
}
