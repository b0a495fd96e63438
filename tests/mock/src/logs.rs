//! Captures `tracing` events.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Once;
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

thread_local! {
    static LINES: RefCell<Option<Vec<Line>>> = const { RefCell::new(None) };
}

/// Captures what this thread logs, until it is dropped.
#[derive(Debug)]
pub struct Logs(PhantomData<*const ()>);

/// One `tracing` event.
#[derive(Clone, Debug)]
pub struct Line {
    /// Its level.
    pub level: Level,
    /// Its target.
    pub target: &'static str,
    /// Its fields as text, `message` included.
    pub fields: BTreeMap<&'static str, String>,
}

impl Logs {
    /// Starts to capture.
    pub fn capture() -> Self {
        // `tracing` caches its interest in a call site for all threads, so a subscriber for each
        // thread would lose events to tests that run beside it.
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| {
            tracing::subscriber::set_global_default(Capture).expect("no other subscriber");
        });
        tracing::callsite::rebuild_interest_cache();
        LINES.set(Some(Vec::new()));
        Self(PhantomData)
    }

    /// The lines at `level` or a more severe one.
    pub fn at_least(&self, level: Level) -> Vec<Line> {
        LINES.with_borrow(|lines| {
            lines.iter().flatten().filter(|line| line.level <= level).cloned().collect()
        })
    }

    /// The lines whose `event` field is `name`.
    pub fn named(&self, name: &str) -> Vec<Line> {
        let mut lines = self.at_least(Level::TRACE);
        lines.retain(|line| line.fields.get("event").is_some_and(|event| event == name));
        lines
    }
}

impl Drop for Logs {
    fn drop(&mut self) {
        LINES.set(None);
    }
}

struct Capture;

impl Subscriber for Capture {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event()
    }

    fn event(&self, event: &Event<'_>) {
        let mut fields = BTreeMap::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            fields.insert(field.name(), format!("{value:?}").trim_matches('"').to_owned());
        });
        let line =
            Line { level: *event.metadata().level(), target: event.metadata().target(), fields };
        LINES.with_borrow_mut(|lines| lines.as_mut().map(|lines| lines.push(line)));
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
