//! The keys that serde reads.

use crate::{HealthBuilder, HealthLayer};
use staunch_core::settings::Time;

staunch_core::configurable! {
    HealthBuilder = HealthLayer::builder();
    {
        name: String => Self::name,
        grace: Time,
        drain_limit: Time,
        retry_after: Time,
    }
}
