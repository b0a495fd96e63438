//! A limit whose backlog is kept in a store.

use super::admission::Claim;
use crate::future::Admission;
use crate::line::Gate;
use staunch_core::internal::{Gauge, Report, Tick, ask_store, lock};
use staunch_core::store::RateStore;
use staunch_core::{Key, deadline};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// How long a store that failed is left alone.
const REST: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Link {
    store: Arc<dyn RateStore>,
    resting_until: Arc<Mutex<Option<Tick>>>,
}

staunch_core::opaque_debug!(Link);

impl Link {
    pub(super) fn new(store: impl RateStore) -> Self {
        Self { store: Arc::new(store), resting_until: Arc::default() }
    }

    /// Whether to ask the store. After a failure, one call in each rest does.
    pub(super) fn is_up(&self) -> bool {
        lock(&self.resting_until).as_mut().is_none_or(|until| {
            let now = Tick::now();
            (now >= *until).then(|| *until = now.after(Some(REST))).is_some()
        })
    }

    pub(super) fn admit(&self, claim: Claim, name: &str) -> Admission {
        let link = self.clone();
        let key = format!("{}:{name}:{}", name.len(), claim.line.key().map_or("", Key::as_str));
        Admission::Later(Box::pin(deadline::carry(async move {
            let (config, rate) = (&claim.config, claim.rate);
            let (step, capacity) = (rate.time_for(config.cost.into()), rate.capacity());
            let patience = rate
                .time_for(config.queue as u64)
                .min(config.max_wait)
                .min(deadline::remaining().unwrap_or(Duration::MAX));
            let found =
                ask_store(&config.emitter, link.store.advance(&key, step, capacity + patience))
                    .await;
            *lock(&link.resting_until) = found.is_none().then(|| Tick::now().after(Some(REST)));
            let Some(found) = found else { return claim.locally()?.receipt().await };

            let wait = found.saturating_add(step).saturating_sub(capacity);
            if wait > patience {
                return Err(claim.refuse(wait));
            }
            if !wait.is_zero() {
                config.emitter.emit(Report::delayed(wait).key(claim.line.key()));
                let _counted = Waiting::new(&claim);
                tokio::time::sleep(wait).await;
            }
            // Counted here too, so that losing the store does not hand out a second burst.
            claim.line.with(|state, now| state.gate.admit(config.cost, now, false));
            Ok(claim.receipt((found + step).min(capacity)))
        })))
    }
}

/// Counts a call in the gauge while it lives.
struct Waiting<'a>(&'a Claim);

impl<'a> Waiting<'a> {
    fn new(claim: &'a Claim) -> Self {
        claim.config.emitter.gauge(Gauge::Delayed, 1);
        Self(claim)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.config.emitter.gauge(Gauge::Delayed, -1);
    }
}
