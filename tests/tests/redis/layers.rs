//! The cache, the breaker and retry on Redis.

#[path = "../compose/lives.rs"]
mod lives;

use crate::support::*;
use staunch::{CacheLayer, CacheStatus, CircuitBreakerLayer, CircuitState};
use staunch_mock::{Events, Mock, Reply, get, get_from, post, read, send};
use tower::Layer;

#[test]
#[ignore = "needs redis-server"]
fn state_outlives_its_process_and_every_key_expires() {
    let server = RedisServer::start();
    let open = || patient(&server).build().unwrap();
    lives::answers_last_until_they_are_invalidated(open);
    lives::a_circuit_stays_open_until_it_is_reset(open);
    lives::a_job_runs_out_of_attempts_unless_it_succeeds(open);
    let keys = keys_in(&server);
    assert!(keys.len() >= 3, "{keys:?}");
    for key in keys {
        assert!(server.cli(&["PTTL", &key]).parse::<i64>().unwrap() > 0, "{key}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_cache_goes_on_without_redis_and_does_not_serve_what_was_invalidated_meanwhile() {
    let mut server = RedisServer::start_durable();
    let events = Events::default();
    let [one, two] = ["one", "two"].map(|body| {
        let builder = CacheLayer::builder().store(patient(&server).build().unwrap());
        let reply = Reply::status(200).header("cache-control", "max-age=600").body(body);
        builder.on_event(events.listener()).build().unwrap().layer(Mock::new([reply]))
    });
    let ask = async |cache: &staunch::cache::Cache<Mock>, request| {
        let (head, body) = send(cache, request).await.unwrap().into_parts();
        (*head.extensions.get::<CacheStatus>().unwrap(), read(body).await.text().to_owned())
    };
    for host in ["a.test", "b.test"] {
        ask(&one, get_from(host)).await;
        assert_eq!(ask(&two, get_from(host)).await, (CacheStatus::Hit, "one".into()));
    }

    server.kill();
    ask(&two, post()).await;
    assert!(events.names().contains(&"store_failed"));
    for status in [CacheStatus::Miss, CacheStatus::Hit] {
        assert_eq!(ask(&two, get()).await, (status, "two".into()));
    }

    server.restart();
    until(async || {
        assert_eq!(ask(&two, get()).await.1, "two");
        ask(&two, get_from("b.test")).await.1 == "one"
    })
    .await;
    assert_eq!(ask(&two, get()).await.1, "two");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn replicas_share_a_trip_and_a_recovery_across_a_restart_of_redis() {
    let mut server = RedisServer::start();
    let events = Events::default();
    let [one, two] = [(); 2].map(|()| {
        let builder = CircuitBreakerLayer::builder().consecutive_failures(1).open_for(HOUR);
        let builder = builder.name("upstream").sync_interval(ms(20)).on_event(events.listener());
        builder.store(patient(&server).build().unwrap()).build().unwrap()
    });
    two.handle().sync().await.unwrap();

    server.kill();
    let service = one.layer(Mock::new([500, 200]));
    send(&service, get()).await.unwrap();
    assert!(send(&service, get()).await.is_err());
    until(async || events.names().contains(&"store_failed")).await;
    assert_eq!(two.handle().status().state, CircuitState::Closed);

    server.restart();
    until(async || two.handle().status().state == CircuitState::Open).await;
    one.handle().half_open();
    for _ in 0..2 {
        send(&service, get()).await.unwrap();
    }
    until(async || two.handle().status().state == CircuitState::Closed).await;
}
