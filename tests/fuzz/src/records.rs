//! The target whose input is damage to stored records, of the kind that passes their checksum.
//!
//! Its first byte picks a layer, and the bits of the second pick the writes to damage. Each three
//! after that are an offset, a choice of insertion, replacement or removal, and a byte.

use staunch::store::{
    Count, Draft, Expect, MemoryStore, Record, Store, StoreFuture, Table, Written,
};
use staunch::{
    CacheLayer, CircuitBreakerLayer, DeadLetterLayer, IdempotencyKeyLayer, IdempotencyLayer, JobId,
    OperationId, RetryLayer,
};
use staunch_mock::{Mock, Reply, TestBody, extended, paused, read, request, secs, send, timed};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use tokio::time::sleep;
use tower::Layer;

/// Sends three requests through `$layer`, six seconds apart.
macro_rules! exercise {
    ($layer:expr, $request:expr, $replies:expr) => {
        let service = $layer.layer(Mock::new($replies));
        for _ in 0..3 {
            if let Ok(answer) = send(&service, $request).await {
                read(answer.into_body()).await;
            }
            sleep(secs(6)).await;
        }
    };
}

pub(crate) fn records(input: &[u8]) {
    let [layer, chosen, edits @ ..] = input else { return };
    paused(timed(async {
        let (memory, writes) = (MemoryStore::new(), AtomicUsize::new(0));
        let store = Arc::new(Damaging { memory, writes, chosen: *chosen, edits: edits.into() });
        let headers = [("idempotency-key", "k"), ("authorization", "a")];
        let keyed =
            || request("POST", "http://a.test/?api_key=1", &headers).map(|_| TestBody::full("x"));
        let plain = || request("GET", "http://a.test/", &[("accept", "*/*")]);
        let good = Reply::status(200).header("cache-control", "max-age=9").header("vary", "accept");
        let good = good.header("etag", "\"1\"").body("good");
        match layer % 6 {
            0 => {
                let cache = CacheLayer::builder().store(store).build().expect("valid");
                exercise!(cache, plain(), [good, Reply::status(304)]);
            }
            1 => {
                let once = IdempotencyLayer::builder().store(store).build().expect("valid");
                exercise!(
                    once,
                    keyed(),
                    [if layer % 12 == 1 { good } else { Reply::io(std::io::ErrorKind::Other) }]
                );
                once.handle().unresolved(9).await.expect("a list");
            }
            2 => {
                let keys = IdempotencyKeyLayer::builder().store(store).build().expect("valid");
                exercise!(keys, extended(staunch_mock::post(), OperationId::new("1")), [200]);
            }
            3 => {
                let letters = DeadLetterLayer::builder()
                    .name("dead_letter")
                    .store(store)
                    .build()
                    .expect("valid");
                exercise!(letters, keyed(), [503]);
                let redriver = letters.handle().redriver(Mock::new([503]), |body| body);
                let mut redriver = redriver.restore(|head| async { Ok(head) });
                for _ in 0..2 {
                    redriver.redrive_due().await.expect("a pass");
                    sleep(secs(3_600)).await;
                }
                for (_, letter) in letters.handle().list(None, 9).await.expect("a list") {
                    drop(
                        letter.map(|it| {
                            (it.sent_at(), it.failed_at(), it.redriven_at(), it.status())
                        }),
                    );
                }
            }
            4 => {
                let breaker = CircuitBreakerLayer::builder()
                    .name("circuit_breaker")
                    .consecutive_failures(1)
                    .store(store);
                let replicas = [(); 2].map(|()| breaker.clone().build().expect("valid"));
                for replica in replicas {
                    exercise!(replica, plain(), [503, 200]);
                }
            }
            _ => {
                let retry = RetryLayer::builder().store(store).build().expect("valid");
                exercise!(retry, extended(plain(), JobId::new("1")), [503]);
            }
        }
    }));
}

struct Damaging {
    memory: MemoryStore,
    writes: AtomicUsize,
    chosen: u8,
    edits: Vec<u8>,
}

impl Damaging {
    fn damage(&self, mut draft: Draft) -> Draft {
        if self.chosen >> (self.writes.fetch_add(1, Relaxed) % 8) & 1 == 1 {
            let mut value = draft.value[..draft.value.len() - 4].to_vec();
            for &[offset, choice, byte] in self.edits.as_chunks().0 {
                let at = value.len().min(offset.into());
                let end = value.len().min(at + usize::from(choice % 3 != 0));
                value.splice(at..end, (choice % 3 != 2).then_some(byte));
            }
            value.extend(crc32fast::hash(&value).to_le_bytes());
            draft.value = value.into();
        }
        draft
    }
}

type Rows<'a> = StoreFuture<'a, Vec<(String, Record)>>;

impl Store for Damaging {
    fn get<'a>(&'a self, table: &'a Table, key: &'a str) -> StoreFuture<'a, Option<Record>> {
        self.memory.get(table, key)
    }

    fn write<'a>(
        &'a self,
        table: &'a Table,
        key: &'a str,
        expect: Expect,
        draft: Option<Draft>,
    ) -> StoreFuture<'a, Written> {
        self.memory.write(table, key, expect, draft.map(|draft| self.damage(draft)))
    }

    fn list<'a>(&'a self, table: &'a Table, after: Option<&'a str>, limit: usize) -> Rows<'a> {
        self.memory.list(table, after, limit)
    }

    fn scheduled<'a>(&'a self, table: &'a Table, limit: usize) -> Rows<'a> {
        self.memory.scheduled(table, limit)
    }

    fn count<'a>(&'a self, table: &'a Table) -> StoreFuture<'a, Count> {
        self.memory.count(table)
    }

    fn clear<'a>(&'a self, table: &'a Table) -> StoreFuture<'a, ()> {
        self.memory.clear(table)
    }
}
