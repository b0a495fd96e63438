//! What stands in for the stack's pacing without the feature `pace`.

use crate::{ConfigError, Event};

pub(super) type Part = tower_layer::Identity;
pub(super) type Service<S> = S;

#[derive(Clone, Debug)]
pub(super) struct Settings;

impl Settings {
    pub(super) fn new() -> Self {
        Self
    }

    pub(super) fn on_event(self, _: impl Fn(&Event<'_>)) -> Self {
        self
    }

    pub(super) fn build(self) -> Result<Part, ConfigError> {
        Ok(Part::new())
    }
}
