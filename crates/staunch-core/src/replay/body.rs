//! The request body that each attempt gets.

use super::tape::{Cursor, Tape};
use crate::body::Polled;
use crate::error::{Blame, ErrorExt};
use crate::sync::lock;
use crate::upload::Upload;
use crate::{BoxError, Error};
use bytes::Bytes;
use http_body::{Body, SizeHint};
use std::cell::Cell;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use tokio::time::Instant;

/// A request body that is recorded while it streams, so that a later attempt can send it again.
///
/// This is the body type that the service inside a retry layer receives. Nothing is read ahead:
/// the first attempt streams from the caller's body, and a later one replays what was recorded
/// before it streams the rest. An attempt that a later one has replaced reads an error, never a
/// body that ends early.
pub struct ReplayBody<B>(Option<Reader<B>>);

struct Reader<B> {
    shared: Arc<Mutex<Shared<B>>>,
    turn: u32,
    cursor: Cursor,
    /// When this reader first asked for a frame, or last got one.
    progressed: Option<Instant>,
}

struct Shared<B> {
    tape: Tape<B>,
    upload: Upload,
    /// Only the reader of this turn may read.
    turn: u32,
    /// That reader has asked for a frame.
    touched: bool,
    waiting: Option<Waker>,
}

crate::opaque_debug!(ReplayBody<B>);

thread_local! {
    static BLANK_BODIES: Cell<u32> = const { Cell::new(0) };
}

/// Changes whenever code on this thread calls [`ReplayBody::default`].
///
/// An inner layer does that to make a request of its own, as one that follows redirects does.
#[inline]
pub(crate) fn blank_bodies_made() -> u32 {
    BLANK_BODIES.get()
}

/// An empty body.
impl<B> Default for ReplayBody<B> {
    fn default() -> Self {
        BLANK_BODIES.set(BLANK_BODIES.get().wrapping_add(1));
        Self(None)
    }
}

impl<B: Body<Error: Into<BoxError>>> Body for ReplayBody<B> {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Polled> {
        let Some(reader) = &mut self.get_mut().0 else { return Poll::Ready(None) };
        let mut shared = lock(&reader.shared);
        if shared.turn != reader.turn {
            return Poll::Ready(Some(Err(Error::new(
                "a later attempt has taken over the request body",
            ))));
        }
        shared.touched = true;
        let polled = shared
            .tape
            .poll_at(&mut reader.cursor, cx)
            .map_err(|error| error.blaming(Blame::Local));
        if polled.is_pending() {
            shared.waiting = Some(cx.waker().clone());
            reader.progressed.get_or_insert_with(Instant::now);
        } else if !matches!(&polled, Poll::Ready(Some(Ok(frame))) if frame.data_ref().is_some_and(Bytes::is_empty))
        {
            let now = Instant::now();
            if let Some(before) = reader.progressed.replace(now) {
                shared.upload.add(now.saturating_duration_since(before));
            }
        }
        polled
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        self.0.as_ref().is_none_or(|reader| lock(&reader.shared).tape.is_end_at(&reader.cursor))
    }

    fn size_hint(&self) -> SizeHint {
        self.0.as_ref().map_or(SizeHint::with_exact(0), |reader| {
            lock(&reader.shared).tape.size_at(&reader.cursor)
        })
    }
}

/// The retry layer's hold on a [`ReplayBody`]. An empty body has no shared state.
pub struct Recording<B>(Option<Arc<Mutex<Shared<B>>>>);

crate::opaque_debug!(Recording<B>);

impl<B> Recording<B> {
    /// Starts to record up to `cap` bytes of `body`.
    #[inline]
    pub fn start(body: B, cap: usize) -> (ReplayBody<B>, Self)
    where
        B: Body<Error: Into<BoxError>>,
    {
        let shared = (!body.is_end_stream()).then(|| {
            let tape = Tape::new(body, cap);
            Arc::new(Mutex::new(Shared {
                tape,
                upload: Upload::join(),
                turn: 0,
                touched: false,
                waiting: None,
            }))
        });
        let recording = Self(shared);
        (recording.reader(0), recording)
    }

    #[inline]
    fn reader(&self, turn: u32) -> ReplayBody<B> {
        ReplayBody(self.0.clone().map(|shared| Reader {
            shared,
            turn,
            cursor: Cursor::default(),
            progressed: None,
        }))
    }

    /// Takes the body from the attempt that has it, and starts it again. If that cannot be done,
    /// that attempt keeps it.
    pub fn rewind(&self) -> Option<ReplayBody<B>> {
        let Some(shared) = &self.0 else { return Some(self.reader(0)) };
        let mut shared = lock(shared);
        if !shared.tape.can_rewind() {
            return None;
        }
        shared.turn = shared.turn.wrapping_add(1);
        shared.touched = false;
        let (turn, replaced) = (shared.turn, shared.waiting.take());
        drop(shared);
        replaced.into_iter().for_each(Waker::wake);
        Some(self.reader(turn))
    }

    fn ask<T>(&self, question: impl FnOnce(&Shared<B>) -> T) -> Option<T> {
        self.0.as_ref().map(|shared| question(&lock(shared)))
    }

    pub(super) fn can_rewind(&self) -> bool {
        self.ask(|shared| shared.tape.can_rewind()).unwrap_or(true)
    }

    pub(super) fn failed(&self) -> bool {
        self.ask(|shared| shared.tape.failed()).unwrap_or(false)
    }

    pub(super) fn touched(&self) -> bool {
        self.ask(|shared| shared.touched).unwrap_or(false)
    }

    #[inline]
    pub(super) fn upload(&self) -> Option<Upload> {
        self.ask(|shared| shared.upload.clone())
    }
}
