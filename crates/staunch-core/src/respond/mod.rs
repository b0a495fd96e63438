//! Turns errors into answers, so that a stack can be served.

mod answer;
mod future;
mod layer;
pub(crate) mod quota;
mod service;

pub use future::ResponseFuture;
pub use layer::{RespondBuilder, RespondLayer};
pub use service::Respond;
