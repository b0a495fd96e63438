//! What one circuit tells other replicas, and what it makes of their word. No I/O happens here.
//!
//! Three rules make replicas settle. What was heard is never told again. A circuit opens on
//! hearsay at most once for each episode, so a replica whose own network is broken neither holds
//! the others open nor opens them again. And hearsay never closes what a circuit's own calls opened.

use super::notice::{Notice, random_id};
use crate::Mode;
use crate::circuit::Circuit;
use crate::rules::Rules;
use staunch_core::CircuitState::{self, Closed, HalfOpen, Open};
use std::time::Duration;

/// Why a circuit has something to tell. Of several reasons, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum News {
    Probed,
    Tripped,
    Ordered,
}

#[derive(Debug)]
pub(crate) struct Standing {
    /// Empty until the circuit's first step.
    pub(super) record_key: String,
    /// The tag of the record that it last took in or wrote.
    pub(super) heard: Option<u64>,
    /// Counts its own changes, so that one made during a write is not taken as saved.
    pub(super) changes: u64,
    news: Option<News>,
    just_ordered: bool,
    episode: u64,
    /// It is not closed, and only because another replica said so.
    on_hearsay: bool,
    state: CircuitState,
}

impl Default for Standing {
    fn default() -> Self {
        Self {
            record_key: String::new(),
            heard: None,
            changes: 0,
            news: None,
            just_ordered: false,
            episode: 0,
            on_hearsay: false,
            state: Closed,
        }
    }
}

impl Standing {
    /// Marks the present step as an operator's order.
    pub(crate) fn ordered(&mut self) {
        self.just_ordered = true;
    }

    pub(super) fn has_news(&self) -> bool {
        self.news.is_some()
    }

    /// Takes the circuit as saved, as it was after so many `changes`.
    pub(super) fn told(&mut self, changes: u64) {
        self.news.take_if(|_| changes == self.changes);
    }
}

/// Notes what a step did, and says whether that is news.
pub(super) fn observe(circuit: &mut Circuit) -> bool {
    let (state, automatic) = (circuit.state(), circuit.mode == Mode::Automatic);
    let standing = &mut circuit.standing;
    let news = match (std::mem::replace(&mut standing.state, state), state) {
        _ if std::mem::take(&mut standing.just_ordered) => News::Ordered,
        (Closed, Open) if automatic => News::Tripped,
        (HalfOpen, Open) | (Open | HalfOpen, Closed) => News::Probed,
        _ => return false,
    };
    standing.news = standing.news.max(Some(news));
    standing.changes += 1;
    standing.on_hearsay = false;
    true
}

/// Takes in another replica's order to the whole layer.
pub(super) fn begin_era(circuit: &mut Circuit, rules: &Rules, mode: Mode) {
    (circuit.standing.heard, circuit.standing.episode) = (None, 0);
    obey(circuit, rules, mode);
}

fn obey(circuit: &mut Circuit, rules: &Rules, mode: Mode) {
    if circuit.standing.news != Some(News::Ordered) {
        circuit.set_mode(rules, mode);
        (circuit.standing.news, circuit.standing.state) = (None, circuit.state());
    }
}

/// Takes in another replica's notice.
pub(super) fn hear(
    circuit: &mut Circuit,
    rules: &Rules,
    notice: Notice,
    open_until: Option<Duration>,
    now: Duration,
) {
    if circuit.standing.news == Some(News::Ordered) {
        return;
    }
    let ordered = notice.ordered || notice.mode != circuit.mode;
    if ordered {
        obey(circuit, rules, notice.mode);
    }
    let (state, is_new) = (circuit.state(), ordered || notice.episode != circuit.standing.episode);
    match open_until {
        _ if circuit.mode != Mode::Automatic => {}
        Some(until) if state == Closed && is_new => {
            let (counts, _) = circuit.counts(now);
            // The successes of this replica are more recent than an open period that is over.
            if until <= now && counts.calls > counts.failures {
                return;
            }
            circuit.open_until(until);
            circuit.failed_probes = notice.failed_probes;
            (circuit.standing.on_hearsay, circuit.standing.news) = (true, None);
        }
        // Both tripped on the same outage, and the other said so first.
        Some(until) if state != Closed && is_new && until > now => circuit.standing.news = None,
        None if state != Closed && circuit.standing.on_hearsay => {
            circuit.set_mode(rules, Mode::Automatic);
        }
        // Its own probe decides, and need wait no longer. A trip yet to be told is later news.
        None if state == Open && !circuit.standing.has_news() => circuit.probe_from(now),
        _ => {}
    }
    (circuit.standing.episode, circuit.standing.state) = (notice.episode, circuit.state());
}

/// What to write for a circuit with news, and how long it stays open.
///
/// There is nothing if `posted`, which is what others believe of it, already says as much.
pub(super) fn announce(
    circuit: &mut Circuit,
    rules: &Rules,
    (era, posted): (u64, Believed),
    now: Duration,
) -> Option<(Notice, Option<Duration>)> {
    let (news, mode) = (circuit.standing.news?, circuit.mode);
    let open_for = match circuit.state() {
        Open if mode == Mode::Automatic => Some(circuit.shut_for(rules, now)),
        HalfOpen => Some(Duration::ZERO),
        _ => None,
    };
    let ordered = news == News::Ordered;
    if open_for.is_none() && !ordered && posted == Believed::Closed {
        return None;
    }
    if open_for.is_none() && posted == Believed::Ordered(mode) {
        return None;
    }
    if open_for.is_some() && (news != News::Probed || circuit.standing.episode == 0) {
        circuit.standing.episode = random_id();
    }
    let (episode, failed_probes) = (circuit.standing.episode, circuit.failed_probes);
    Some((Notice { era, episode, mode, ordered, failed_probes }, open_for))
}

/// What the store says of a circuit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Believed {
    /// Only what the layer as a whole was told, if anything.
    Ordered(Mode),
    Closed,
    Otherwise,
}
