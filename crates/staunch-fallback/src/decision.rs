//! Whether to fall back, and whether the request may go elsewhere.

use crate::FallbackBuilder;
use staunch_core::internal::{ErrorExt, Safety};
use staunch_core::{Outcome, Repeat, RequestHead, UpstreamHealth, Verdict};

pub(crate) fn is_failure(outcome: &Outcome<'_>, verdict: Verdict) -> bool {
    match outcome.error() {
        Some(error) => error.calls_for_rescue(verdict),
        None => matches!(verdict.health(), UpstreamHealth::Failure | UpstreamHealth::Throttled),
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
        Some(error) => config.trust_unsent && !doubted && error.claims_unsent(verdict),
    };
    unsent
        || Safety::of(request, request.method().is_idempotent(), config.trust_idempotency_key).safe
}
