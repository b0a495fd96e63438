//! The keys that serde reads.

use super::{ServerBuilder, ServerLayer};
use crate::bulkhead::BulkheadBuilder;
use crate::stack::{Part, part_key};
use crate::timeout::TimeoutBuilder;

staunch_core::configurable! {
    ServerBuilder = ServerLayer::builder();
    {
        bulkhead: Part<BulkheadBuilder> => part_key!(bulkhead, Self::no_bulkhead),
        timeout: Part<TimeoutBuilder> => part_key!(timeout, Self::no_timeout),
    }
}
