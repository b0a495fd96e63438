//! Whether to fall back, and whether the request may go elsewhere.

use crate::FallbackBuilder;
use staunch_core::internal::{ErrorExt, Safety};
use staunch_core::{ErrorKind, Health, Outcome, Repeat, RequestHead, Verdict};

pub(crate) fn is_failure(outcome: &Outcome<'_>, verdict: Verdict) -> bool {
    match outcome.error() {
        // A wrong override is a mistake in the program, and no one waits for a superseded request.
        Some(error) => {
            verdict.health() != Health::Success
                && !matches!(error.kind(), ErrorKind::Config | ErrorKind::Superseded)
        }
        None => matches!(verdict.health(), Health::Failure | Health::Throttled),
    }
}

/// Whether sending `request` again cannot have it processed twice. `doubted` says that its error
/// may belong to a second request.
pub(crate) fn may_repeat(
    config: &FallbackBuilder,
    request: RequestHead<'_>,
    outcome: &Outcome<'_>,
    verdict: Verdict,
    doubted: bool,
) -> bool {
    let unsent = match outcome.error() {
        None => verdict.repeat() == Repeat::Always,
        Some(error) => {
            let claimed = verdict.repeat() == Repeat::Always || error.kind().is_refusal();
            claimed && config.trust_unsent && !doubted && !error.may_have_reached_server()
        }
    };
    unsent
        || Safety::of(request, request.method().is_idempotent(), config.trust_idempotency_key).safe
}
