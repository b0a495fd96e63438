//! What one client, and all together, may take.

use super::{Fault, ensure};
use serde::Deserialize;
use staunch::settings::{Size, Time};
use std::time::Duration;

const MAX_TIME: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(crate) struct Limits {
    pub(crate) connections: u32,
    pub(crate) head_size: Size,
    pub(crate) head_timeout: Time,
    pub(crate) idle_timeout: Time,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 16_384,
            head_size: Size(32 << 10),
            head_timeout: Time(Duration::from_secs(10)),
            // Longer than a load balancer's usual 60 s, so that it is the one to close.
            idle_timeout: Time(Duration::from_secs(75)),
        }
    }
}

impl Limits {
    pub(crate) fn check(&self) -> Result<(), Fault> {
        let connections = (1..=10_000_000).contains(&self.connections);
        ensure(connections, "connections", "must be from 1 to 10,000,000")?;
        let size = (1 << 10..=64 << 10).contains(&self.head_size.0);
        ensure(size, "head_size", "must be from 1 KiB to 64 KiB")?;
        [("head_timeout", self.head_timeout), ("idle_timeout", self.idle_timeout)]
            .into_iter()
            .try_for_each(|(key, Time(time))| {
                ensure(
                    !time.is_zero() && time <= MAX_TIME,
                    key,
                    "must be above zero and at most a day",
                )
            })
    }
}
