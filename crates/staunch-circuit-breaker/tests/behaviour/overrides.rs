use crate::{Rig, after_failures};
use staunch_circuit_breaker::{CircuitBreakerBuilder, CircuitBreakerLayer};
use staunch_core::{ConfigError, Error, ErrorKind, Override, Verdict};
use staunch_mock::*;

async fn call(
    rig: &Rig,
    reply: impl Into<Reply>,
    change: Override<CircuitBreakerBuilder>,
) -> Result<(), Error> {
    rig.mock.script([reply]);
    let mut request = get();
    request.extensions_mut().insert(change);
    send(&rig.service, request).await.map(drop)
}

#[tokio::test(start_paused = true)]
async fn a_request_can_be_judged_in_its_own_way() {
    let rig = Rig::new(after_failures(1).slow_calls(secs(1), 1.0).min_calls(1));
    let lenient = CircuitBreakerLayer::overriding(|it| it.classify(|_| Verdict::IGNORED));
    call(&rig, 500, lenient).await.unwrap();
    let patient = CircuitBreakerLayer::overriding(|it| it.slow_calls(secs(60), 1.0));
    call(&rig, Reply::status(200).after(secs(30)), patient).await.unwrap();
    rig.pass(1, 429).await;
    assert_eq!((rig.state(), rig.handle.status().calls), ("closed", 1));
    let strict = CircuitBreakerLayer::overriding(|it| it.throttled_is_failure(true));
    call(&rig, 429, strict).await.unwrap();
    assert!(!rig.admits(200).await);
}

#[tokio::test(start_paused = true)]
async fn a_listener_of_one_request_hears_only_that_one() {
    let (rig, own) = (Rig::new(after_failures(9)), Events::default());
    let events = own.clone();
    let listen = CircuitBreakerLayer::overriding(move |it| it.on_event(events.listener()));
    call(&rig, 500, listen).await.unwrap();
    rig.pass(1, 200).await;
    assert_eq!(own.names(), ["call_admitted", "call_failed"]);
    assert_eq!(rig.events.all().len(), 4);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_override_fails_unsent_unless_it_names_another_layer() {
    let rig = Rig::new(after_failures(1).name("db"));
    let wrong = || CircuitBreakerLayer::overriding(|it| it.slow_calls(secs(1), 2.0));
    let error = call(&rig, 200, wrong().only("db")).await.unwrap_err();
    assert_eq!((error.kind(), rig.mock.count()), (ErrorKind::Config, 0));
    assert_eq!(error.find().map(ConfigError::setting), Some("slow_calls"));
    call(&rig, 200, wrong().only("cache")).await.unwrap();
}
