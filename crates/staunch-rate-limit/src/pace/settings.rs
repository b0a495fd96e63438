//! The keys that serde reads.

use crate::{PaceBuilder, PaceLayer};
use staunch_core::settings::Time;

staunch_core::configurable! {
    PaceBuilder = PaceLayer::builder();
    {
        name: String => Self::name,
        enabled: bool,
        max_pause: Time,
        queue: usize,
        max_wait: Time,
        per_origin: bool => staunch_core::per_origin_key!(),
        max_keys: usize,
    }
}
