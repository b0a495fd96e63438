//! The verdict on a call that got no answer.

use super::{Repeat, UpstreamHealth, Verdict};
use crate::error::{Blame, ErrorExt};
use crate::{Error, ErrorKind, TimeLimit};
use std::error::Error as StdError;
use std::io;
use tower::load_shed::error::Overloaded;

pub(super) type Cause<'a> = &'a (dyn StdError + 'static);

/// How a request provably failed to reach the server.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "hyper"), allow(dead_code))]
pub(super) enum Unsent {
    /// There was no connection to send it on.
    Connect,
    /// The server refused its stream.
    Refused,
    /// The server is closing the connection in good order, and never looked at its stream.
    GoAway,
}

#[cold]
pub(super) fn classify(error: &Error) -> Verdict {
    let verdict = classify_last_attempt(error);
    let doubted = verdict.repeat() == Repeat::Always && error.may_have_reached_server();
    if doubted { verdict.with_repeat(Repeat::IfSafe) } else { verdict }
}

fn classify_last_attempt(error: &Error) -> Verdict {
    match (error.kind(), error.limit()) {
        _ if error.is_local() => Verdict::IGNORED,
        (ErrorKind::Timeout, Some(TimeLimit::Ready)) => Verdict::UNSENT,
        (ErrorKind::Timeout, Some(TimeLimit::Connect)) if failed_to_connect(error) => {
            Verdict::UNSENT
        }
        (ErrorKind::Timeout, _) if error.blame() == Some(Blame::Impatience) => {
            Verdict::new(Repeat::IfSafe, UpstreamHealth::Neither)
        }
        (ErrorKind::Timeout, _) => Verdict::FAILURE,
        (ErrorKind::Inner, _) if is_hopeless(error) => Verdict::IGNORED,
        (ErrorKind::Inner, _) => match unsent(error) {
            Some(Unsent::GoAway) => Verdict::new(Repeat::Always, UpstreamHealth::Neither),
            Some(_) => Verdict::UNSENT,
            None => Verdict::FAILURE,
        },
        _ => Verdict::IGNORED,
    }
}

/// Whether `error` claims that the request never had a connection.
pub(crate) fn failed_to_connect(error: &Error) -> bool {
    (matches!(error.limit(), Some(TimeLimit::Ready | TimeLimit::Connect))
        && error.source().is_none())
        || unsent(error) == Some(Unsent::Connect)
}

fn unsent(error: &Error) -> Option<Unsent> {
    if error.source().is_some_and(|top| io_kind(top) == Some(io::ErrorKind::ConnectionRefused)) {
        return Some(Unsent::Connect);
    }
    #[cfg(feature = "hyper")]
    return super::hyper::unsent(
        error.causes().skip(usize::from(error.blame() == Some(Blame::Transport))),
    );
    #[cfg(not(feature = "hyper"))]
    None
}

/// Whether the fault is on this side, so that it says nothing of the upstream and will recur.
fn is_hopeless(error: &Error) -> bool {
    // Only below a connect or TLS error is the wording the connector's own. Further up it may
    // quote a URL, and a URL may hold any word.
    let mut in_connector = false;
    error.causes().any(|cause| {
        let hopeless = is_ours(cause) || (in_connector && is_rejection(cause));
        in_connector |= io_kind(cause) == Some(io::ErrorKind::InvalidData);
        #[cfg(feature = "hyper")]
        let hopeless = {
            in_connector |= super::hyper::is_connect(cause);
            hopeless || super::hyper::is_callers_fault(cause)
        };
        hopeless
    })
}

fn is_ours(cause: Cause<'_>) -> bool {
    cause.downcast_ref().is_some_and(Error::is_local)
        || cause.is::<Overloaded>()
        || cause.is::<http::Error>()
        || cause.is::<http::uri::InvalidUri>()
        || cause.is::<http::uri::InvalidUriParts>()
}

/// Connectors and TLS libraries keep these errors' types private or behind a heavy dependency, so
/// their wording is all there is to go by.
fn is_rejection(cause: Cause<'_>) -> bool {
    const WORDING: [&str; 6] = [
        "certificate",
        "unknownca",
        "invalid url",
        "invalid dns name",
        "unsupported scheme",
        "missing scheme",
    ];
    let text = cause.to_string().to_ascii_lowercase();
    WORDING.iter().any(|wording| text.contains(wording))
}

fn io_kind(cause: Cause<'_>) -> Option<io::ErrorKind> {
    cause.downcast_ref().map(io::Error::kind)
}
