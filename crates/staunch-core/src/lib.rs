//! What the staunch layers share: one [`Error`], one classifier ([`Outcome`] and [`Verdict`]),
//! [wait hints](wait_hint), the ambient [`deadline`], [`Event`]s and [`RespondLayer`].
//!
//! Most programs depend on the `staunch` crate, which re-exports all of this beside the layers.
//!
//! ```
//! use http::Response;
//! use staunch_core::{UpstreamHealth, Outcome, Repeat};
//! use std::time::Duration;
//!
//! let answer = Response::builder().status(429).header("retry-after", "2").body(())?;
//! let verdict = Outcome::of_response(&answer).default_verdict();
//!
//! assert_eq!(verdict.repeat(), Repeat::IfSafe);
//! assert_eq!(verdict.health(), UpstreamHealth::Throttled);
//! assert_eq!(verdict.hint(), Some(Duration::from_secs(2)));
//! # Ok::<(), http::Error>(())
//! ```

mod alarm;
pub mod any;
mod attempt;
mod attempts;
mod backoff;
mod body;
mod budget;
mod buffered;
mod call;
mod classify;
mod config;
mod credentials;
pub mod deadline;
mod error;
mod event;
mod fell_back;
#[cfg(any(feature = "__identity", feature = "__records"))]
mod hash;
mod hint;
#[cfg(feature = "__identity")]
mod identity;
mod inner;
mod keyed;
mod lanes;
mod macros;
mod overrides;
mod queued;
mod recycle;
mod redact;
pub mod replay;
mod request;
pub mod respond;
#[cfg(feature = "serde")]
pub mod settings;
pub mod store;
mod sync;
mod tick;
mod time;
mod timer;
mod upload;
mod witness;

pub use attempts::{Attempts, GiveUp};
pub use backoff::{Backoff, FailedAttempt, Jitter};
pub use body::ResponseBody;
pub use budget::{Budget, BudgetBuilder};
pub use classify::{Outcome, Repeat, UpstreamHealth, Verdict};
pub use config::ConfigError;
pub use error::{BoxError, Error, ErrorKind, TimeLimit};
pub use event::{CircuitState, Event, EventKind};
pub use fell_back::FellBack;
pub use hint::wait_hint;
pub use keyed::Key;
pub use overrides::Override;
pub use replay::ReplayBody;
pub use request::{RequestHead, SafeToRepeat};
pub use respond::RespondLayer;

/// The parts that staunch's own crates build on. They may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::alarm::{Alarm, Hosting};
    pub use crate::any::own_error;
    pub use crate::attempt::Attempt;
    pub use crate::attempts::attempts;
    pub use crate::backoff::{check_backoff, failed_attempt, next_wait};
    pub use crate::body::{
        behead, frame_ends_body, head_of, inner_body, is_event_stream, size_with, supplied_body,
    };
    pub use crate::budget::{Account, open_account};
    pub use crate::buffered::Buffered;
    pub use crate::call::Call;
    pub use crate::classify::{Classifier, OutcomeExt, is_grpc, status_is_in_trailers};
    pub use crate::config::{above_zero, ensure, in_part, share};
    pub use crate::credentials::{credentials, is_credential};
    pub use crate::deadline::scope::{Entered, Scope};
    pub use crate::error::{Blame, ErrorExt};
    pub use crate::event::{Emitter, Gauge, Report};
    pub use crate::fell_back::fell_back;
    #[cfg(any(feature = "__identity", feature = "__records"))]
    pub use crate::hash::{Hash, Hasher, hex};
    pub use crate::hint::stated_quota;
    #[cfg(feature = "__identity")]
    pub use crate::identity::target;
    pub use crate::inner::{Answer, AnswerBody, Inner, ready_call, send};
    pub use crate::keyed::{Entry, Found, Keyed, Partition, named_key};
    pub use crate::lanes::{Lanes, Stash, Tally};
    pub use crate::overrides::{Settings, misconfigured, overriding};
    pub use crate::queued::Queued;
    pub use crate::redact::redacted;
    pub use crate::replay::body::Recording;
    pub use crate::replay::head::SavedHead;
    pub use crate::replay::mode::Spare;
    pub use crate::request::{IDEMPOTENCY_KEY, Safety, has_idempotency_key};
    pub use crate::respond::Responded;
    pub use crate::respond::quota::Quota;
    pub use crate::store::ask::{ask_store, store_failed, within as store_within};
    #[cfg(feature = "__records")]
    pub use crate::store::{
        format::Format,
        records::{Conflict, Records},
    };
    pub use crate::sync::lock;
    pub use crate::tick::Tick;
    pub use crate::time::{later, nanos};
    pub use crate::timer::Timer;
    pub use crate::upload::{Sharing, Upload};
    pub use crate::witness::{Witness, turned_away};

    /// Headers in a stored value, for `#[serde(with = "stored_headers")]`.
    #[cfg(feature = "__records")]
    pub mod stored_headers {
        pub use crate::store::headers::{deserialize, serialize};
    }
}
