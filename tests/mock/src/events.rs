//! Collects a layer's events.

use crate::lock;
use staunch_core::{ErrorKind, Event, EventKind};
use std::sync::{Arc, Mutex};

/// The events that its listeners were given.
#[derive(Clone, Debug, Default)]
pub struct Events(Arc<Mutex<Vec<Seen>>>);

/// An owned copy of an [`Event`].
#[derive(Clone, Debug)]
pub struct Seen {
    /// What happened.
    pub kind: EventKind,
    /// The layer's name.
    pub layer: String,
    /// The key, as it prints.
    pub key: Option<String>,
    /// The status that led to it.
    pub status: Option<u16>,
    /// The kind of error that led to it.
    pub error: Option<ErrorKind>,
    /// The event's `Debug` text.
    pub debug: String,
}

impl Events {
    /// A listener for a builder's `on_event`.
    pub fn listener(&self) -> impl Fn(&Event<'_>) + Send + Sync + use<> {
        let seen = self.0.clone();
        move |event| {
            lock(&seen).push(Seen {
                kind: event.kind(),
                layer: event.layer().into(),
                key: event.key().map(ToString::to_string),
                status: event.status().map(|status| status.as_u16()),
                error: event.error().map(staunch_core::Error::kind),
                debug: format!("{event:?}"),
            });
        }
    }

    /// Every event so far.
    pub fn all(&self) -> Vec<Seen> {
        lock(&self.0).clone()
    }

    /// The name of each, such as `retry`.
    pub fn names(&self) -> Vec<&'static str> {
        lock(&self.0).iter().map(|seen| seen.kind.as_str()).collect()
    }

    /// The states that circuits entered, such as `half_open`.
    pub fn states(&self) -> Vec<&'static str> {
        let entered = |seen: &Seen| match seen.kind {
            EventKind::CircuitChanged { to, .. } => Some(to.as_str()),
            _ => None,
        };
        lock(&self.0).iter().filter_map(entered).collect()
    }
}
