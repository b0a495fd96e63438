//! Turns the result of a call into a [`Verdict`].

mod answer;
mod failure;
#[cfg(feature = "hyper")]
mod hyper;
mod verdict;

pub use failure::failed_to_connect;
pub use verdict::{Health, Repeat, Verdict};

use crate::Error;
use http::{Extensions, HeaderMap, Response, StatusCode};
use std::fmt;
use std::sync::Arc;

/// The result of one call, as a classifier sees it: an answer's head, or an error.
///
/// [`default_verdict`](Self::default_verdict) follows this table:
///
/// | Outcome | Retry | Breaker |
/// |---|---|---|
/// | 1xx to 3xx, other 4xx, 501, 505 | no | success |
/// | 408, 429; 403 with a wait hint | if safe to repeat | neither |
/// | 409 with a wait hint | with an `Idempotency-Key` | neither |
/// | other 5xx | if safe to repeat | failure |
/// | connect or DNS failure, `REFUSED_STREAM`, never ready | any method | failure |
/// | a stream above GOAWAY's last | any method | neither |
/// | reset, incomplete message, timeout, unknown error | if safe to repeat | failure |
/// | certificate rejected, invalid URI, the request body failing | no | neither |
/// | refused by a layer, or cut short by the caller's deadline | no | neither |
///
/// `x-should-retry` and `Stripe-Should-Retry` on an error status overrule the retry column: `false`
/// means no, and `true` means if safe to repeat.
///
/// An error counts as unsent only when it is the transport's own, passed straight up. Wrapped in
/// another error, it may belong to a second request made after the first was processed.
#[derive(Clone, Copy)]
pub struct Outcome<'a> {
    result: Result<Answer<'a>, &'a Error>,
}

#[derive(Clone, Copy)]
struct Answer<'a> {
    status: StatusCode,
    headers: &'a HeaderMap,
    extensions: &'a Extensions,
}

impl<'a> Outcome<'a> {
    /// The outcome of a call that got `response`.
    #[inline]
    pub fn of_response<B>(response: &'a Response<B>) -> Self {
        let answer = Answer {
            status: response.status(),
            headers: response.headers(),
            extensions: response.extensions(),
        };
        Self { result: Ok(answer) }
    }

    /// The outcome of a call that ended in `error`.
    #[inline]
    pub fn of_error(error: &'a Error) -> Self {
        Self { result: Err(error) }
    }

    /// The answer's status.
    pub fn status(&self) -> Option<StatusCode> {
        self.result.ok().map(|answer| answer.status)
    }

    /// The answer's headers.
    pub fn headers(&self) -> Option<&'a HeaderMap> {
        self.result.ok().map(|answer| answer.headers)
    }

    /// The answer's extensions.
    pub fn extensions(&self) -> Option<&'a Extensions> {
        self.result.ok().map(|answer| answer.extensions)
    }

    /// The error, if there was no answer.
    pub fn error(&self) -> Option<&'a Error> {
        self.result.err()
    }

    /// What the built-in classifier concludes.
    #[inline]
    pub fn default_verdict(&self) -> Verdict {
        match self.result {
            Ok(answer) if answer.status.as_u16() < 400 => Verdict::SUCCESS,
            Ok(answer) => answer::classify(answer.status, answer.headers),
            Err(error) => failure::classify(error),
        }
    }
}

impl<'a, B> From<&'a Result<Response<B>, Error>> for Outcome<'a> {
    #[inline]
    fn from(result: &'a Result<Response<B>, Error>) -> Self {
        result.as_ref().map_or_else(Self::of_error, Self::of_response)
    }
}

impl fmt::Debug for Outcome<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outcome")
            .field("status", &self.status())
            .field("error", &self.error())
            .finish()
    }
}

type Custom = dyn Fn(&Outcome<'_>) -> Verdict + Send + Sync;

/// A layer's classifier: the user's, or the built-in one.
#[derive(Clone, Default)]
pub struct Classifier(Option<Arc<Custom>>);

impl Classifier {
    /// The user's classifier.
    pub fn new(classify: impl Fn(&Outcome<'_>) -> Verdict + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(classify)))
    }

    /// Whether this is the built-in classifier.
    #[inline]
    pub fn is_default(&self) -> bool {
        self.0.is_none()
    }

    /// Judges `outcome`.
    #[inline]
    pub fn judge(&self, outcome: &Outcome<'_>) -> Verdict {
        match &self.0 {
            None => outcome.default_verdict(),
            Some(custom) => custom(outcome),
        }
    }
}

impl fmt::Debug for Classifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "custom" } else { "default" })
    }
}
