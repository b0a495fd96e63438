//! What `RedisStore` leaves in Redis, and what it makes of what it finds there.

use crate::support::*;
use std::process::{Command, Stdio};

/// The hash is the SHA-256 of `a`.
const RATE_OF_A: &str =
    "staunch:(rate):ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb";

const FIXTURE: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/../crates/staunch-redis/tests/fixtures/layout-1.redis");
const RECORDS: &str = "staunch:{durable:kept}:records";

fn lifetimes(server: &RedisServer) -> Vec<i64> {
    keys_in(server).iter().map(|key| server.cli(&["TTL", key]).parse().unwrap()).collect()
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_fixture_of_version_1_is_read_and_written_alike() {
    let server = RedisServer::start();
    let loaded = Command::new("redis-cli")
        .args(["-u", &server.url()])
        .stdin(std::fs::File::open(FIXTURE).unwrap())
        .stdout(Stdio::null())
        .status();
    assert!(loaded.unwrap().success());
    let (store, table) = (store_on(&server), Table::durable("letters/a b"));

    assert_eq!(store.keys(&table, None, 9).await, ["due", "kept"]);
    assert_eq!(store.scheduled(&table, 9).await, ["due"]);
    assert_eq!(store.count(&table).await, (2, 1));
    let due = store.get(&table, "due").await.unwrap();
    assert_eq!((&due.value[..], due.tag, due.due_in), (&b"overdue"[..], u64::MAX, Some(ms(0))));
    assert_eq!(store.text(&Table::disposable("cache"), "GET /").await.unwrap(), "cached");
    let rates = patient(&server).build().unwrap();
    assert_eq!(rates.advance("3:api", ms(0), HOUR).await.unwrap(), ms(1500));

    let dump = || server.cli(&["HGETALL", "staunch:{durable:letters/a%20b}:records"]);
    let sorted =
        |text: String| text.lines().map(String::from).collect::<std::collections::BTreeSet<_>>();
    let before = sorted(dump());
    store.remove(&table, "kept").await;
    store.put(&table, "kept", Draft::new("for ever").tagged(1)).await;
    assert_eq!(sorted(dump()), before);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_unreadable_record_fails_alone_and_is_left_as_it_is() {
    let server = RedisServer::start();
    let (store, subject) = (patient(&server).build().unwrap(), store_on(&server));
    let table = Table::durable("kept");
    for key in ["a", "b", "c"] {
        subject.put(&table, key, Draft::new("value").tagged(5).due(ms(0))).await;
    }
    let good = server.cli(&["HGET", RECORDS, "a"]);
    let spoilt = [
        (good.replacen('1', "2", 1), "of version 2"),
        (good.replacen("5 ", "6 ", 1), "damaged"),
        (good.replace("value", "valu"), "damaged"),
        ("999 x".into(), "damaged"),
        ("rubbish".into(), "damaged"),
        (String::new(), "damaged"),
    ];
    for (stored, problem) in spoilt {
        server.cli(&["HSET", RECORDS, "a", &stored]);
        server.cli(&["SET", "staunch:(disposable:cached):a", &stored]);
        for table in &both_kinds() {
            let mut errors = vec![store.get(table, "a").await.unwrap_err()];
            for expect in [Expect::Any, Expect::Absent, Expect::Tag(5), Expect::Tag(0)] {
                let draft = Some(Draft::new("new"));
                errors.push(store.write(table, "a", expect, draft).await.unwrap_err());
            }
            errors.push(store.write(table, "a", Expect::Tag(5), None).await.unwrap_err());
            for error in errors {
                assert!(error.is::<StoreError>() && error.to_string().contains(problem), "{error}");
            }
        }
        let listed = store.list(&table, None, 9).await.unwrap();
        let sizes: Vec<_> = listed.iter().map(|(key, it)| (&**key, it.value.len())).collect();
        assert_eq!(sizes, [("a", 0), ("b", 5), ("c", 5)]);
        assert_eq!(subject.scheduled(&table, 1).await, ["b"]);
        assert_eq!(server.cli(&["HGET", RECORDS, "a"]), stored);
        assert_eq!(server.cli(&["GET", "staunch:(disposable:cached):a"]), stored);
    }
    for table in &both_kinds() {
        subject.remove(table, "a").await;
        assert!(subject.get(table, "a").await.is_none());
    }
    assert_eq!(subject.count(&table).await, (2, 2));

    for (stored, problem) in [("2 1 1", "of version 2"), ("1 x", "damaged")] {
        server.cli(&["SET", RATE_OF_A, stored]);
        let error = store.advance("a", ms(1), HOUR).await.unwrap_err();
        assert!(error.to_string().contains(problem), "{error}");
        assert_eq!(server.cli(&["GET", RATE_OF_A]), stored);
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn every_key_expires_unless_it_holds_a_record_that_does_not() {
    let server = RedisServer::start();
    let (store, [kept, cached]) = (store_on(&server), both_kinds());
    store.put(&kept, "long", Draft::new("v").expiring(2 * HOUR).due(HOUR)).await;
    store.put(&kept, "short", Draft::new("v").expiring(HOUR)).await;
    let all_within = |range: std::ops::RangeInclusive<i64>| {
        let lifetimes = lifetimes(&server);
        assert!(
            lifetimes.len() == 4 && lifetimes.iter().all(|it| range.contains(it)),
            "{lifetimes:?}"
        );
    };
    all_within(7000..=7202);
    store.put(&kept, "letter", Draft::new("v")).await;
    all_within(-1..=-1);
    store.remove(&kept, "letter").await;
    all_within(7000..=7202);
    store.put(&kept, "long", Draft::new("v").expiring(ms(1)).due(HOUR)).await;
    store.put(&kept, "short", Draft::new("v").expiring(ms(50))).await;
    until(async || keys_in(&server).is_empty()).await;

    store.put(&cached, "a", Draft::new("v").expiring(HOUR)).await;
    store.put(&cached, "b", Draft::new("v")).await;
    patient(&server).build().unwrap().advance("c", HOUR, HOUR).await.unwrap();
    let hours: Vec<_> = lifetimes(&server).iter().map(|seconds| (seconds + 600) / 3600).collect();
    assert_eq!(hours, [1, 30 * 24, 1]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn indexes_that_outlive_their_records_give_no_letter_an_expiry() {
    let server = RedisServer::start();
    let (store, table) = (store_on(&server), Table::durable("kept"));
    let drafts = (0..450).map(|n| (n.to_string(), Draft::new("v").expiring(HOUR).due(ms(0))));
    store.put_all(&table, drafts).await;
    assert_eq!(server.cli(&["DEL", RECORDS]), "1");
    store.put(&table, "letter", Draft::new("v").due(HOUR)).await;
    assert_eq!(lifetimes(&server), [-1; 4]);
    assert_eq!(store.scheduled(&table, 1).await, ["letter"]);
    assert_eq!(store.keys(&table, None, 1).await, ["letter"]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn prefixes_share_nothing() {
    let server = RedisServer::start();
    let stores = ["app", "app:", "app:staunch"]
        .map(|prefix| (prefix, Subject::new(patient(&server).prefix(prefix).build().unwrap())));
    for table in &both_kinds() {
        for (prefix, store) in &stores {
            store.put(table, "k", Draft::new(*prefix)).await;
        }
        assert!(keys_in(&server).iter().all(|key| key.starts_with("app:")));
        for (prefix, store) in &stores {
            assert_eq!(store.text(table, "k").await.unwrap(), *prefix);
            store.clear(table).await;
        }
    }
    assert_eq!(keys_in(&server), [""; 0]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_prefix_has_at_most_64_characters() {
    let (server, longest) = (RedisServer::start(), "p".repeat(64));
    let error = patient(&server).prefix("p".repeat(65)).build().unwrap_err();
    assert_eq!(error.setting(), "prefix");
    let store = Subject::new(patient(&server).prefix(longest.as_str()).build().unwrap());
    store.put(&Table::disposable("cached"), "a", Draft::new("v")).await;
    assert_eq!(keys_in(&server), [format!("{longest}:(disposable:cached):a")]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_schedule_ends_at_the_1000th_unreadable_record() {
    let server = RedisServer::start();
    let (store, table) = (store_on(&server), Table::durable("kept"));
    let keys: Vec<_> = (0..1000).map(|n| n.to_string()).collect();
    store.put_all(&table, keys.iter().map(|key| (key.clone(), Draft::new("v").due(ms(0))))).await;
    store.put(&table, "behind", Draft::new("v").due(HOUR)).await;
    let mut spoil = vec!["HSET", RECORDS];
    spoil.extend(keys.iter().flat_map(|key| [key.as_str(), "rubbish"]));
    assert_eq!(server.cli(&spoil), "0");
    assert_eq!(store.scheduled(&table, 1).await, [""; 0]);
    store.remove(&table, "0").await;
    assert_eq!(store.scheduled(&table, 1).await, ["behind"]);
}
