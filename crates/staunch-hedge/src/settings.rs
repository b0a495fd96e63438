//! The keys that serde reads.

use crate::{HedgeBuilder, HedgeLayer};
use staunch_core::Budget;
use staunch_core::settings::{Size, Switch, Time};

staunch_core::configurable! {
    HedgeBuilder = HedgeLayer::builder();
    {
        name: String => Self::name,
        delay: Time,
        percentile: f64,
        min_delay: Time,
        max_hedges: u32,
        budget: Switch<Budget> => |hedge, budget| budget.set(hedge, Self::budget, Self::no_budget),
        max_replay: Size,
        trust_idempotency_key: bool,
        per_origin: bool => staunch_core::per_origin_key!(),
        max_keys: usize,
    }
}
