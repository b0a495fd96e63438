//! What the cache, the breaker and retry must remember from one life of a process to the next.
//!
//! Each life has a runtime and a store of its own, so nothing but the stored records connects them.

use http::HeaderName;
use staunch::store::Store;
use staunch::{
    Backoff, CacheLayer, CacheStatus, CircuitBreakerLayer, ErrorKind, GiveUp, JobId, RetryLayer,
};
use staunch_mock::{Mock, Reply, extended, get, ms, post, read, secs, send};
use tower::Layer;

fn life<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

pub(crate) fn answers_last_until_they_are_invalidated<S: Store>(open: impl Fn() -> S) {
    let ask = |request, body: &'static str| {
        life(async {
            let reply =
                Reply::status(200).header("cache-control", "max-age=600").header("age", "50");
            let layer = CacheLayer::builder().store(open()).build().unwrap();
            let cache = layer.layer(Mock::new([reply.body(body)]));
            let (head, body) = send(&cache, request).await.unwrap().into_parts();
            let age: u64 = head.headers["age"].to_str().unwrap().parse().unwrap();
            assert!((50..150).contains(&age), "{age}");
            (*head.extensions.get::<CacheStatus>().unwrap(), read(body).await.text().to_owned())
        })
    };
    assert_eq!(ask(get(), "one"), (CacheStatus::Miss, "one".into()));
    assert_eq!(ask(get(), "two"), (CacheStatus::Hit, "one".into()));
    ask(post(), "");
    assert_eq!(ask(get(), "three"), (CacheStatus::Miss, "three".into()));
}

pub(crate) fn a_circuit_stays_open_until_it_is_reset<S: Store>(open: impl Fn() -> S) {
    let call = |reset: bool| {
        life(async {
            let builder = CircuitBreakerLayer::builder().consecutive_failures(1).per_origin();
            let layer =
                builder.name("upstreams").open_for(secs(600)).store(open()).build().unwrap();
            layer.handle().sync().await.unwrap();
            let result = send(&layer.layer(Mock::new([500])), get()).await;
            if reset {
                layer.handle().reset();
            }
            layer.handle().sync().await.unwrap();
            result.map(|response| response.status())
        })
    };
    for _ in 0..2 {
        assert_eq!(call(false).unwrap(), 500);
        let refusal = call(true).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::CircuitOpen);
        assert!((secs(500)..=secs(601)).contains(&refusal.retry_after().unwrap()), "{refusal}");
    }
}

pub(crate) fn a_job_runs_out_of_attempts_unless_it_succeeds<S: Store>(open: impl Fn() -> S) {
    // The attempt's number. A POST is not retried within one life.
    let attempt = |status: u16| {
        life(async {
            let builder = RetryLayer::builder().max_retries(1).backoff(Backoff::fixed(ms(1)));
            let builder = builder.attempt_header(HeaderName::from_static("attempt")).store(open());
            let (layer, mock) = (builder.build().unwrap(), Mock::new([status]));
            let result =
                send(&layer.layer(mock.clone()), extended(post(), JobId::new("job"))).await;
            result.map(|_| mock.sent("attempt").concat()).map_err(|error| error.gave_up())
        })
    };
    let numbers = [503, 200, 503, 503].map(|status| attempt(status).unwrap());
    assert_eq!(numbers, ["1", "2", "1", "2"]);
    assert_eq!(attempt(200), Err(Some(GiveUp::Exhausted)));
}
