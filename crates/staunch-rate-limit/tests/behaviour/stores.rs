use crate::{around, one_a_second, passes, refusal};
use staunch_core::deadline;
use staunch_core::store::{RateStore, StoreFuture};
use staunch_mock::*;
use staunch_rate_limit::RateLimitBuilder;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use tokio::time::{Instant, sleep, timeout};

#[derive(Clone, Default)]
struct Store(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    clear_at: HashMap<String, Instant>,
    questions: usize,
    latency: Duration,
    broken: bool,
}

impl Store {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn limit(&self) -> RateLimitBuilder {
        one_a_second().name("rate_limit").store(self.clone())
    }
}

impl RateStore for Store {
    fn advance<'a>(
        &'a self,
        key: &'a str,
        step: Duration,
        ceiling: Duration,
    ) -> StoreFuture<'a, Duration> {
        self.state().questions += 1;
        let latency = self.state().latency;
        Box::pin(async move {
            sleep(latency).await;
            let (mut state, now) = (self.state(), Instant::now());
            if state.broken {
                return Err("the store is down".into());
            }
            let clear_at = state.clear_at.entry(key.to_owned()).or_insert(now);
            let found = *clear_at - now;
            if found + step <= ceiling {
                *clear_at = now + found + step;
            }
            Ok(found)
        })
    }
}

#[tokio::test(start_paused = true)]
async fn layers_of_one_name_share_a_limit() {
    let store = Store::default();
    let [a, b] = [(); 2].map(|()| around(store.limit().burst(2).name("api").advertise(true)).0);
    for (service, left) in [(&a, r#""api";r=1;t=1"#), (&b, r#""api";r=0;t=1"#)] {
        assert_eq!(send(service, get()).await.unwrap().headers()["ratelimit"], left);
    }
    assert_eq!(refusal(&a, get()).await, Some(secs(1)));
    sleep(secs(1)).await;
    assert!(passes(&b, get()).await);
    assert!(!passes(&a, get()).await);
}

#[tokio::test(start_paused = true)]
async fn no_name_and_key_spell_another() {
    let store = Store::default();
    for expected in [true, false] {
        for (name, key) in [("a", Some("b:c")), ("a:b", Some("c")), ("a", Some("")), ("a", None)] {
            let (service, _) =
                around(store.limit().name(name).per_key(move |_| key.map(Into::into)));
            assert_eq!(passes(&service, get()).await, expected, "{name} {key:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_queue_is_shared_too_whatever_a_call_costs() {
    for cost in [1, 5] {
        let store = Store::default();
        let builder = store.limit().rate(cost, secs(1)).cost(cost).queue(2);
        let call = async || timed(passes(&around(builder.clone()).0, get())).await;
        assert_eq!(
            tokio::join!(biased; call(), call(), call(), call()),
            ((true, secs(0)), (true, secs(1)), (true, secs(2)), (false, secs(0)))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_turn_that_is_not_before_the_deadline_is_refused_and_not_booked() {
    let store = Store::default();
    let (service, _) = around(store.limit().queue(usize::MAX));
    let within = |limit| timed(deadline::until(Instant::now() + limit, passes(&service, get())));
    assert_eq!(within(secs(1)).await, (true, secs(0)));
    assert_eq!(within(secs(1)).await, (false, secs(0)));
    assert_eq!(within(ms(1001)).await, (true, secs(1)));
    store.state().latency = ms(400);
    assert_eq!(within(ms(900)).await, (false, ms(400)));
}

#[tokio::test(start_paused = true)]
async fn without_its_store_a_layer_keeps_the_limit_alone_and_asks_again_after_a_second() {
    let (store, events) = (Store::default(), Events::default());
    let (service, _) = around(store.limit().burst(2).on_event(events.listener()));
    assert!(passes(&service, get()).await);
    store.state().broken = true;
    assert!(passes(&service, get()).await);
    assert!(!passes(&service, get()).await, "the call before the failure still counts");
    assert_eq!((events.names(), store.state().questions), (vec!["store_failed", "refused"], 2));

    store.state().broken = false;
    sleep(secs(1)).await;
    for _ in 0..3 {
        passes(&service, get()).await;
    }
    assert_eq!(store.state().questions, 5);
}

#[tokio::test(start_paused = true)]
async fn a_store_that_hangs_costs_a_second_and_then_one_call_tries_it() {
    let store = Store::default();
    store.state().latency = secs(3600);
    let (service, _) = around(store.limit().burst(9));
    let call = || timed(passes(&service, get()));
    assert_eq!([call().await, call().await], [(true, secs(1)), (true, secs(0))]);
    sleep(secs(1)).await;
    assert_eq!(tokio::join!(biased; call(), call()), ((true, secs(1)), (true, secs(0))));
}

#[tokio::test(start_paused = true)]
async fn a_store_that_hangs_is_found_out_by_callers_that_give_up_sooner() {
    let (store, events) = (Store::default(), Events::default());
    store.state().latency = secs(3600);
    let (service, _) = around(store.limit().on_event(events.listener()));
    timeout(ms(100), send(&service, get())).await.unwrap_err();
    sleep(secs(1)).await;
    assert_eq!(timed(passes(&service, get())).await, (true, secs(0)));
    assert_eq!(events.names(), ["store_failed"]);
}

#[test]
fn a_shared_limit_needs_a_name() {
    let error = one_a_second().store(Store::default()).build().unwrap_err();
    assert_eq!(
        error.to_string(),
        "`name` must be given with `store`, since layers of one name share their limit"
    );
}
