//! The one error of every layer.

mod kind;

pub use kind::{ErrorKind, Limit};

use crate::redact::Redacted;
use crate::{Attempts, GiveUp};
use http::StatusCode;
use std::error::Error as StdError;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io, iter};

/// Any error that can cross threads.
pub type BoxError = Box<dyn StdError + Send + Sync>;

/// How deep a chain of causes is followed. A chain can be a cycle.
const MAX_CAUSES: usize = 32;

/// The error of every staunch layer, however many are stacked.
///
/// An HTTP answer is never an error: after the last attempt the caller gets the 503 itself.
///
/// `{}` prints a summary, and `{:#}` adds the causes. Neither they nor `{:?}` print the userinfo
/// or query of a URL that a cause mentions.
///
/// ```
/// use staunch_core::{Error, ErrorKind};
/// use std::io;
///
/// let error = Error::new(io::Error::other("disk on fire"));
/// assert_eq!(error.kind(), ErrorKind::Inner);
/// assert!(error.find::<io::Error>().is_some());
/// assert_eq!(format!("{error:#}"), "the call failed: disk on fire");
/// ```
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    source: Option<Arc<dyn StdError + Send + Sync>>,
    layer: Option<Arc<str>>,
    limit: Option<(Limit, Option<Duration>)>,
    retry_after: Option<Duration>,
    attempts: Option<Attempts>,
    last_status: Option<StatusCode>,
    /// It came from the request body, not from the upstream.
    of_request_body: bool,
}

impl Error {
    /// Wraps `error` as [`ErrorKind::Inner`]. A staunch error, boxed or not, comes back unchanged.
    pub fn new(error: impl Into<BoxError>) -> Self {
        Self::from_boxed(error.into())
    }

    #[cold]
    fn from_boxed(error: BoxError) -> Self {
        match error.downcast::<Self>() {
            Ok(ours) => *ours,
            Err(theirs) => {
                let mut error = Self::from(ErrorKind::Inner);
                error.0.source = Some(theirs.into());
                error
            }
        }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The name of the layer that refused the call or timed it out.
    pub fn layer(&self) -> Option<&str> {
        self.0.layer.as_deref()
    }

    /// Which limit passed, for [`ErrorKind::Timeout`].
    pub fn limit(&self) -> Option<Limit> {
        self.0.limit.map(|(limit, _)| limit)
    }

    /// How long until a refused call could be admitted, where that is known.
    pub fn retry_after(&self) -> Option<Duration> {
        self.0.retry_after
    }

    /// The attempts made, if the error passed through a retry layer. A refused one is not counted.
    pub fn attempts(&self) -> Option<u32> {
        self.0.attempts.map(Attempts::count)
    }

    /// Why a retry layer did not try again, if the failure was worth retrying.
    pub fn gave_up(&self) -> Option<GiveUp> {
        self.0.attempts?.gave_up()
    }

    /// The status of the last answer, if an earlier attempt got one.
    pub fn last_status(&self) -> Option<StatusCode> {
        self.0.last_status
    }

    /// The first cause of type `E`, at any depth, including one wrapped in an [`io::Error`].
    pub fn find<E: StdError + 'static>(&self) -> Option<&E> {
        self.causes().find_map(|cause| cause.downcast_ref())
    }

    /// Says when to come back. `RespondLayer` sends it as `Retry-After`.
    #[must_use]
    pub fn with_retry_after(mut self, wait: impl Into<Option<Duration>>) -> Self {
        self.0.retry_after = wait.into();
        self
    }

    pub(crate) fn blaming_request_body(mut self) -> Self {
        self.0.of_request_body = true;
        self
    }

    /// Whether this says nothing of the upstream, and another attempt would fare no better.
    pub(crate) fn is_local(&self) -> bool {
        self.0.of_request_body || self.kind().is_refusal() || self.limit() == Some(Limit::Deadline)
    }

    /// The causes, outermost first.
    pub(crate) fn causes(&self) -> impl Iterator<Item = &(dyn StdError + 'static)> {
        iter::successors(self.source(), |&cause| match cause.downcast_ref::<io::Error>() {
            // `io::Error::source` skips the error that it wraps.
            Some(io) => io.get_ref().map(|wrapped| wrapped as _),
            None => cause.source(),
        })
        .take(MAX_CAUSES)
    }
}

/// A bare error of this kind, for a mock service or a layer of your own.
impl From<ErrorKind> for Error {
    fn from(kind: ErrorKind) -> Self {
        Self(Box::new(Details {
            kind,
            source: None,
            layer: None,
            limit: None,
            retry_after: None,
            attempts: None,
            last_status: None,
            of_request_body: false,
        }))
    }
}

/// How layers fill in an [`Error`].
pub trait ErrorExt {
    /// Names the layer that made the error.
    fn in_layer(self, name: &Arc<str>) -> Self;
    /// Says which limit passed, and how long it was.
    fn with_limit(self, limit: Limit, after: Option<Duration>) -> Self;

    /// Adds what a retry layer knows.
    fn with_attempts(self, attempts: Attempts, last_status: Option<StatusCode>) -> Self;
    /// Takes over the cause of `earlier`, so that a refusal still tells what failed before it.
    fn following(self, earlier: Error) -> Self;
}

impl ErrorExt for Error {
    fn in_layer(mut self, name: &Arc<str>) -> Self {
        self.0.layer = Some(name.clone());
        self
    }

    fn with_limit(mut self, limit: Limit, after: Option<Duration>) -> Self {
        self.0.limit = Some((limit, after));
        self
    }

    fn with_attempts(mut self, attempts: Attempts, last_status: Option<StatusCode>) -> Self {
        self.0.attempts = Some(attempts);
        self.0.last_status = self.0.last_status.or(last_status);
        self
    }

    fn following(mut self, earlier: Error) -> Self {
        self.0.source = self.0.source.take().or(earlier.0.source);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let details = &*self.0;
        f.write_str(match details.kind {
            ErrorKind::Timeout => "timed out",
            ErrorKind::CircuitOpen => "the circuit is open",
            ErrorKind::BulkheadFull => "too many calls are in flight",
            ErrorKind::RateLimited => "the rate limit is reached",
            ErrorKind::Inner => "the call failed",
        })?;
        if let Some((limit, after)) = details.limit {
            after.map_or(Ok(()), |after| write!(f, " after {after:?}"))?;
            write!(f, " {}", limit.describe())?;
        }
        let notes = [
            details.layer.as_ref().map(|layer| format!("layer {}", Redacted(layer))),
            self.attempts().filter(|&count| count > 1).map(|count| format!("{count} attempts")),
            details.last_status.map(|status| format!("last status {}", status.as_u16())),
            details.retry_after.map(|wait| format!("retry in {wait:.1?}")),
        ];
        let notes: Vec<_> = notes.into_iter().flatten().collect();
        if !notes.is_empty() {
            write!(f, " ({})", notes.join(", "))?;
        }
        if f.alternate() {
            for cause in self.cause_texts() {
                write!(f, ": {cause}")?;
            }
        }
        Ok(())
    }
}

impl Error {
    fn cause_texts(&self) -> Vec<String> {
        let mut texts: Vec<_> =
            self.causes().map(|cause| Redacted(&cause.to_string()).to_string()).collect();
        // An `io::Error` prints the text of the error that it wraps.
        texts.dedup();
        texts
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error")
            .field("kind", &self.0.kind)
            .field("message", &self.to_string())
            .field("causes", &self.cause_texts())
            .finish()
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}
