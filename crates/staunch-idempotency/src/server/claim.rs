//! One request's hold on its key, from the claim to the last write.

use super::IdempotencyBuilder;
use super::body::LateDigest;
use super::layer::Running;
use super::record::{Answer, Claimed, Done, KeyRecord, State};
use http::StatusCode;
use staunch_core::internal::{Conflict, Format, Hash, Report, store_failed};
use staunch_core::store::{Draft, Expect, StoreError};
use staunch_core::{Error, EventKind, Outcome};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

/// How long a last write is tried again while the store is away.
const PERSISTENCE: Duration = Duration::from_secs(600);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// The record of one key, as this request writes it.
pub(super) struct Slot {
    running: Running,
    pub(super) config: Arc<IdempotencyBuilder>,
    pub(super) id: String,
    request: Hash,
    /// The claim, whose tag stays the same while it is renewed.
    draft: Draft,
}

/// What a request found under its key.
pub(super) enum Found {
    Nothing(Claim),
    Reused,
    InFlight,
    Unknown,
    Done(Done),
}

impl Slot {
    pub(super) fn new(
        running: Running,
        config: Arc<IdempotencyBuilder>,
        id: String,
        request: Hash,
        claimed: Claimed,
    ) -> Self {
        let draft = Draft::new(KeyRecord { request, state: State::Claimed(claimed) }.encode())
            .due(config.lease)
            .expiring(config.lease.saturating_add(config.keep_for));
        Self { running, config, id, request, draft }
    }

    /// Claims the key, or tells what holds it.
    pub(super) async fn claim(self) -> Result<Found, Error> {
        let (slot, mut expect) = (Arc::new(self), Expect::Absent);
        // A second round takes over an unknown outcome, and a third finds who did that first.
        for _ in 0..3 {
            let present = match slot.write(expect, Some(slot.draft.clone())).await {
                Ok(Err(Conflict(Some(present)))) if present.tag != slot.draft.tag => present,
                Ok(Err(Conflict(None))) => {
                    expect = Expect::Absent;
                    continue;
                }
                Ok(_) => return Ok(Found::Nothing(Claim::new(slot))),
                Err(error) => {
                    if !is_full(&error) {
                        // The claim may have been written all the same.
                        slot.persist(None);
                    }
                    return Err(error);
                }
            };
            let record = KeyRecord::decode(&present.value).map_err(Error::from);
            let record = record.inspect_err(|error| store_failed(&slot.config.emitter, error))?;
            match record.state {
                _ if record.request != slot.request => return Ok(Found::Reused),
                State::Done(done) => return Ok(Found::Done(done)),
                State::Claimed(_) if present.is_held() => break,
                State::Claimed(_) if !slot.config.rerun_unknown => return Ok(Found::Unknown),
                State::Claimed(_) => expect = Expect::Tag(present.tag),
            }
        }
        Ok(Found::InFlight)
    }

    async fn write(
        &self,
        expect: Expect,
        draft: Option<Draft>,
    ) -> Result<Result<(), Conflict>, Error> {
        let written = self.running.0.records.write(&self.id, expect, draft).await;
        written.inspect_err(|error| store_failed(&self.config.emitter, error))
    }

    /// Puts `draft` in place of the claim, or of nothing if the store has lost that. Any other
    /// record is the word of an operator or of a rerun, and stands.
    async fn replace(&self, draft: &Option<Draft>) -> Result<(), Error> {
        let ours = Expect::Tag(self.draft.tag);
        for expect in [ours, Expect::Absent, ours] {
            match self.write(expect, draft.clone()).await? {
                Err(Conflict(None)) if draft.is_some() => {}
                Err(Conflict(Some(present))) if present.tag == self.draft.tag => {}
                _ => break,
            }
        }
        Ok(())
    }

    /// Goes on trying to replace the claim, in the background.
    fn persist(self: Arc<Self>, draft: Option<Draft>) {
        let Ok(runtime) = Handle::try_current() else { return };
        runtime.spawn(async move {
            let (began, mut pause) = (Instant::now(), Duration::from_millis(50));
            while self.replace(&draft).await.is_err() && began.elapsed() < PERSISTENCE {
                sleep(pause).await;
                pause = LONGEST_PAUSE.min(pause * 2);
            }
        });
    }

    /// The claim with its lease ended. Under a new tag, no late renewal revives it.
    fn abandoned(&self, cause: Option<&Error>) -> Draft {
        let report = Report::new(EventKind::OutcomeUnknown).outcome(cause.map(Outcome::of_error));
        self.config.emitter.emit(report);
        Draft::new(self.draft.value.clone()).due(Duration::ZERO).expiring(self.config.keep_for)
    }
}

fn is_full(error: &Error) -> bool {
    matches!(error.find(), Some(StoreError::Full))
}

/// A key that this request holds. If it is dropped, as by a panic, the outcome is unknown.
pub(super) struct Claim {
    slot: Arc<Slot>,
    pub(super) long_body: LateDigest,
    ended: bool,
}

impl Claim {
    fn new(slot: Arc<Slot>) -> Self {
        Self { slot, long_body: LateDigest::default(), ended: false }
    }

    pub(super) fn config(&self) -> &IdempotencyBuilder {
        &self.slot.config
    }

    /// Renews the lease until `work` is done.
    pub(super) async fn during<T>(&self, work: impl Future<Output = T>) -> T {
        tokio::select! {
            biased;
            output = work => output,
            never = self.renew() => match never {},
        }
    }

    async fn renew(&self) -> Infallible {
        loop {
            sleep(self.config().lease / 3).await;
            // A failure has been reported, and the next round tries again.
            let _ = self.slot.replace(&Some(self.slot.draft.clone())).await;
        }
    }

    /// Frees the key: the handler never ran.
    pub(super) async fn release(self) {
        self.end(None).await;
    }

    /// Says that the handler ended without an answer.
    pub(super) async fn abandon(self, cause: Option<&Error>) {
        let abandoned = self.slot.abandoned(cause);
        self.end(Some(abandoned)).await;
    }

    /// Records the request as done, with its answer if there is one and it fits.
    pub(super) async fn finish(mut self, status: StatusCode, answer: Option<Answer>) {
        let (request, keep_for) = (self.slot.request, self.config().keep_for);
        let long_body = self.long_body.get().copied();
        let done = |answer| {
            let state = State::Done(Done { long_body, status: status.as_u16(), answer });
            Some(Draft::new(KeyRecord { request, state }.encode()).expiring(keep_for))
        };
        let draft = done(answer);
        match self.slot.replace(&draft).await {
            Err(error) if is_full(&error) => return self.end(done(None)).await,
            Err(_) => self.slot.clone().persist(draft),
            Ok(()) => {}
        }
        self.ended = true;
    }

    async fn end(mut self, draft: Option<Draft>) {
        self.ended = true;
        if self.slot.replace(&draft).await.is_err() {
            self.slot.clone().persist(draft);
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if !self.ended {
            self.slot.clone().persist(Some(self.slot.abandoned(None)));
        }
    }
}
