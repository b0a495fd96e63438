use staunch::health::{self, Check, HealthHandle, Status};
use staunch::store::{
    Count, Draft, Expect, MemoryStore, Record, Store, StoreFuture, Table, Written,
};
use staunch::{BulkheadLayer, CircuitBreakerLayer, HealthLayer};
use staunch_mock::*;
use std::future::pending;
use tokio::time::sleep;
use tower::Layer;

fn watching(check: Check) -> HealthHandle {
    HealthLayer::builder().check("it", check.cache_for(ms(0))).build().unwrap().handle()
}

async fn found(health: &HealthHandle) -> (Status, String) {
    let report = health.report().await;
    (report.status(), report.to_json()["checks"]["it"]["details"].to_string())
}

#[tokio::test(start_paused = true)]
async fn an_open_circuit_degrades_and_if_required_fails_only_until_a_probe_is_due() {
    let builder = CircuitBreakerLayer::builder().consecutive_failures(1).successes_to_close(1);
    let breaker = builder.open_for(secs(5)).per_origin().build().unwrap();
    let service = breaker.layer(Mock::new([500, 200]));
    let optional = watching(health::circuit(breaker.handle()));
    let required = watching(health::circuit(breaker.handle()).required(true));
    assert_eq!(found(&required).await.0, Status::Healthy);

    send(&service, get()).await.unwrap();
    send(&service, get_from("b.test")).await.unwrap();
    assert_eq!(found(&optional).await, (Status::Degraded, r#"{"open":1,"probing":0}"#.into()));
    assert_eq!(found(&required).await.0, Status::Unhealthy);
    sleep(secs(60)).await;
    assert_eq!(found(&required).await, (Status::Degraded, r#"{"open":0,"probing":1}"#.into()));
    send(&service, get()).await.unwrap();
    assert_eq!(found(&required).await.0, Status::Healthy);

    breaker.handle().force_open();
    sleep(secs(60)).await;
    assert_eq!(found(&required).await.0, Status::Unhealthy);
}

#[tokio::test(start_paused = true)]
async fn a_full_bulkhead_degrades_until_a_permit_is_free() {
    let bulkhead = BulkheadLayer::builder().limit(1).queue(1).per_origin().build().unwrap();
    let service = bulkhead.layer(Mock::new([Reply::hang()]));
    let health = watching(health::bulkhead(bulkhead.handle()));
    let (first, second) = (start(send(&service, get())).await, start(send(&service, get())).await);
    let details = r#"{"full_pools":1,"in_flight":1,"queued":1}"#;
    assert_eq!(found(&health).await, (Status::Degraded, details.into()));
    cancel(first).await;
    cancel(second).await;
    assert_eq!(found(&health).await.0, Status::Healthy);
}

#[cfg(feature = "dead-letter")]
#[tokio::test(start_paused = true)]
async fn a_backlog_of_dead_letters_degrades_once_it_is_over_its_limit() {
    let store = FaultyStore::default();
    let layer = staunch::DeadLetterLayer::builder()
        .name("dead_letter")
        .store(store.clone())
        .build()
        .unwrap();
    let (service, letters) = (layer.layer(Mock::new([503])), layer.handle());
    let health = watching(health::dead_letters(letters.clone(), 1));
    send(&service, get()).await.unwrap();
    assert_eq!(found(&health).await.0, Status::Healthy);
    send(&service, post()).await.unwrap();
    assert_eq!(found(&health).await, (Status::Degraded, r#"{"parked":1,"waiting":1}"#.into()));
    letters.delete(&letters.list(None, 1).await.unwrap()[0].0).await.unwrap();
    assert_eq!(found(&health).await.0, Status::Healthy);
    store.set(Fault::Fails);
    assert_eq!(found(&health).await.0, Status::Degraded);
}

#[tokio::test(start_paused = true)]
async fn a_store_that_fails_or_hangs_is_away() {
    assert_eq!(found(&watching(health::store(MemoryStore::new()))).await.0, Status::Healthy);
    for (hangs, reason) in [(false, "error"), (true, "timeout")] {
        let report = watching(health::store(Away { hangs })).report().await;
        assert_eq!(
            report.to_json()["checks"]["it"].to_string(),
            format!(r#"{{"reason":"{reason}","status":"degraded"}}"#)
        );
    }
}

struct Away {
    hangs: bool,
}

impl Away {
    fn answer<T: 'static>(&self) -> StoreFuture<'_, T> {
        Box::pin(async { if self.hangs { pending().await } else { Err("no route".into()) } })
    }
}

type Records = Vec<(String, Record)>;

impl Store for Away {
    fn get(&self, _: &Table, _: &str) -> StoreFuture<'_, Option<Record>> {
        self.answer()
    }

    fn write(&self, _: &Table, _: &str, _: Expect, _: Option<Draft>) -> StoreFuture<'_, Written> {
        self.answer()
    }

    fn list(&self, _: &Table, _: Option<&str>, _: usize) -> StoreFuture<'_, Records> {
        self.answer()
    }

    fn scheduled(&self, _: &Table, _: usize) -> StoreFuture<'_, Records> {
        self.answer()
    }

    fn count(&self, _: &Table) -> StoreFuture<'_, Count> {
        self.answer()
    }

    fn clear(&self, _: &Table) -> StoreFuture<'_, ()> {
        self.answer()
    }
}
