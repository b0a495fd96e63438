//! A rate that the user states.

mod admission;
mod builder;
mod gcra;
mod handle;
mod layer;
mod peer;
mod run;
#[cfg(feature = "serde")]
mod settings;
mod shared;

pub use builder::RateLimitBuilder;
pub use handle::{RateLimitHandle, RateLimitStatus};
pub use layer::{RateLimit, RateLimitLayer};
