//! Per-thread spare heap objects, which keep the healthy path free of allocation.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};
use std::thread::LocalKey;

/// How many spares of one kind a thread keeps.
const MAX_SPARES: usize = 128;
/// A buffer that grew beyond this is freed instead of kept.
const MAX_BUFFER: usize = 16 * 1024;

pub(crate) type Spares<T> = RefCell<Vec<T>>;

#[inline]
pub(crate) fn take<T>(spares: &'static LocalKey<Spares<T>>) -> Option<T> {
    spares.try_with(|spares| spares.borrow_mut().pop()).ok().flatten()
}

#[inline]
pub(crate) fn give<T>(spares: &'static LocalKey<Spares<T>>, spare: T) {
    // This fails only while the thread exits, when freeing the spare is right.
    let _ = spares.try_with(|spares| {
        let mut spares = spares.borrow_mut();
        if spares.len() < MAX_SPARES {
            spares.push(spare);
        }
    });
}

thread_local! {
    static BUFFERS: Spares<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// A byte buffer that starts empty and returns to the thread's spares when dropped.
pub(crate) struct Buffer(Vec<u8>);

impl Buffer {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(take(&BUFFERS).unwrap_or_else(|| Vec::with_capacity(512)))
    }
}

impl Deref for Buffer {
    type Target = Vec<u8>;

    #[inline]
    fn deref(&self) -> &Vec<u8> {
        &self.0
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        if self.0.capacity() <= MAX_BUFFER {
            self.0.clear();
            give(&BUFFERS, std::mem::take(&mut self.0));
        }
    }
}
