use crate::*;
use CacheStatus::{Hit, Miss};
use staunch_cache::{MemoryStore, Record, Store, StoreFuture, StoreKey};
use staunch_core::EventKind;
use std::future::{pending, ready};

#[derive(Clone, Copy, PartialEq)]
enum Broken {
    Fails,
    Hangs,
    ReadOnly,
}

impl Broken {
    fn fault<T: Send + 'static>(self) -> StoreFuture<'static, T> {
        if self == Self::Hangs { Box::pin(pending()) } else { Box::pin(ready(Err("down".into()))) }
    }
}

impl Store for Broken {
    fn get(&self, _: StoreKey) -> StoreFuture<'_, Option<Record>> {
        if *self == Self::ReadOnly { Box::pin(ready(Ok(None))) } else { self.fault() }
    }

    fn put(&self, _: StoreKey, _: Record) -> StoreFuture<'_, ()> {
        self.fault()
    }

    fn remove(&self, _: StoreKey) -> StoreFuture<'_, ()> {
        self.fault()
    }

    fn clear(&self) -> StoreFuture<'_, ()> {
        self.fault()
    }
}

#[tokio::test(start_paused = true)]
async fn a_failing_or_hanging_store_is_a_miss_and_an_event() {
    for store in [Broken::Fails, Broken::Hangs, Broken::ReadOnly] {
        let events = Events::default();
        let (cache, _) =
            built(CacheLayer::builder().store(store).on_event(events.listener()), [fresh("x")]);
        for _ in 0..2 {
            let (got, took) = timed(fetch(&cache, get())).await;
            assert_eq!(got.seen(), (Miss, "x"));
            assert!(took <= secs(2), "{took:?}");
        }
        assert!(events.all().iter().any(|seen| matches!(seen.kind, EventKind::StoreFailed)));
        assert_eq!(timed(fetch(&cache, post())).await.0.status, 200);
    }
}

#[tokio::test(start_paused = true)]
async fn the_handle_returns_the_stores_error() {
    let handle = CacheLayer::builder().store(Broken::Fails).build().unwrap().handle();
    assert!(handle.clear().await.is_err());
    assert!(handle.invalidate(&URL.parse().unwrap()).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn the_memory_store_stays_within_both_bounds_and_goes_on_storing() {
    const BODY: usize = 10_000;
    for (bytes, records, most) in [(100_000, 100_000, 10), (64 << 20, 20, 20)] {
        let store = MemoryStore::new(bytes, records);
        let (cache, mock) = built(CacheLayer::builder().store(store.clone()), [fresh("")]);
        let ask = async |index: usize| {
            mock.script([fresh("").stream(TestBody::full(vec![b'x'; BODY]))]);
            fetch(&cache, at(&format!("/{index}"))).await.seen().0
        };
        for index in 0..200 {
            ask(index).await;
            assert!(store.bytes() <= bytes && store.records() as u64 <= records);
        }
        let mut held = 0;
        for index in 0..200 {
            let only =
                request("GET", &format!("{URL}{index}"), &[("cache-control", "only-if-cached")]);
            held += usize::from(fetch(&cache, only).await.status == 200);
        }
        assert!((1..=most).contains(&held), "{held} answers are held");
        let repeated = [ask(999).await, ask(999).await, ask(999).await, ask(999).await];
        assert_eq!(repeated[3], Hit, "{repeated:?} within {bytes} bytes and {records} records");
    }
}

#[tokio::test(start_paused = true)]
async fn a_memory_store_with_a_zero_bound_holds_nothing() {
    for store in [MemoryStore::new(0, 10), MemoryStore::new(1 << 20, 0)] {
        let (cache, _) = built(CacheLayer::builder().store(store.clone()), [fresh("x")]);
        fetch(&cache, get()).await;
        assert_eq!((fetch(&cache, get()).await.seen(), store.records()), ((Miss, "x"), 0));
    }
}
