//! loom's atomics, with a `SeqCst` that holds.
//!
//! loom weakens `SeqCst` accesses to acquire and release, and so reports orders that cannot happen.
//! It does model a `SeqCst` fence, so these put one around each such access, and around no other.
#![allow(dead_code, reason = "each type has all the methods")]

use loom::sync::atomic::fence;
pub(crate) use loom::sync::atomic::{AtomicBool, Ordering};

fn fenced<T>(order: Ordering, access: impl FnOnce() -> T) -> T {
    let fence = || (order == Ordering::SeqCst).then(|| fence(order));
    fence();
    let result = access();
    fence();
    result
}

macro_rules! atomic {
    ($name:ident($number:ty): $($change:ident -> $result:ty),+) => {
        #[derive(Debug, Default)]
        pub(crate) struct $name(loom::sync::atomic::$name);

        impl From<$number> for $name {
            fn from(value: $number) -> Self {
                Self(value.into())
            }
        }

        impl $name {
            pub(crate) fn new(value: $number) -> Self {
                value.into()
            }

            pub(crate) fn load(&self, order: Ordering) -> $number {
                fenced(order, || self.0.load(order))
            }

            $(pub(crate) fn $change(&self, value: $number, order: Ordering) -> $result {
                fenced(order, || self.0.$change(value, order))
            })+

            pub(crate) fn compare_exchange(
                &self,
                old: $number,
                new: $number,
                order: Ordering,
                failure: Ordering,
            ) -> Result<$number, $number> {
                fenced(order, || self.0.compare_exchange(old, new, order, failure))
            }

            pub(crate) fn fetch_update(
                &self,
                order: Ordering,
                failure: Ordering,
                mut change: impl FnMut($number) -> Option<$number>,
            ) -> Result<$number, $number> {
                let mut old = self.load(failure);
                loop {
                    match self.compare_exchange(old, change(old).ok_or(old)?, order, failure) {
                        Err(present) => old = present,
                        done => return done,
                    }
                }
            }
        }
    };
}

atomic!(AtomicU64(u64): store -> (), swap -> u64, fetch_add -> u64);
atomic!(AtomicUsize(usize): store -> (), fetch_add -> usize, fetch_sub -> usize, fetch_and -> usize, fetch_or -> usize);
