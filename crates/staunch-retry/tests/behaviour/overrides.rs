use crate::{around, budget_of, gave_up, steady};
use http::Method;
use staunch_core::{Backoff, ConfigError, ErrorKind, GiveUp, Override, Verdict};
use staunch_mock::*;
use staunch_retry::{RetryBuilder, RetryLayer};

fn retries(count: u32) -> Override<RetryBuilder> {
    RetryLayer::overriding(move |retry| retry.max_retries(count))
}

#[tokio::test(start_paused = true)]
async fn an_override_changes_one_request_and_keeps_the_other_settings() {
    let (service, mock) = around(steady().max_retries(0), [503]);
    send(&service, extended(get(), retries(2))).await.unwrap();
    assert_eq!(mock.gaps(), [secs(1); 2]);
    send(&service, get()).await.unwrap();
    assert_eq!(mock.count(), 4);
}

#[tokio::test(start_paused = true)]
async fn an_override_can_change_the_decision_the_backoff_the_hook_and_the_listeners() {
    let (layers, own) = (Events::default(), Events::default());
    let (service, mock) = around(steady().on_event(layers.listener()), [202, 200]);
    let events = own.clone();
    let change = RetryLayer::overriding(move |retry| {
        retry
            .methods([Method::POST])
            .backoff(Backoff::fixed(secs(7)))
            .on_event(events.listener())
            .classify(|outcome| match outcome.status() {
                Some(status) if status == 202 => Verdict::FAILURE,
                _ => outcome.default_verdict(),
            })
            .before_retry(|mut next| async {
                next.head_mut().headers.insert("x-hook", "ran".parse()?);
                Ok(next)
            })
    });
    assert_eq!(send(&service, extended(post(), change)).await.unwrap().status(), 200);
    assert_eq!(mock.gaps(), [secs(7)]);
    assert_eq!(mock.sent("x-hook"), ["", "ran"]);
    assert_eq!([layers.names(), own.names()], [["retry", "recovered"]; 2]);
}

#[tokio::test(start_paused = true)]
async fn overrides_apply_in_order_and_only_to_the_layers_they_name() {
    for (change, attempts) in [
        (retries(0).only("api"), 1),
        (retries(0).only("other"), 4),
        (retries(0).and(retries(1)), 2),
        (retries(1).only("api").and(retries(5).only("other")), 2),
        (retries(1).and(retries(5)).only("other"), 4),
    ] {
        let (service, mock) = around(steady().name("api"), [503]);
        send(&service, extended(get(), change)).await.unwrap();
        assert_eq!(mock.count(), attempts);
    }
}

#[tokio::test(start_paused = true)]
async fn an_overridden_request_spends_the_layers_budget() {
    let (service, mock) = around(steady().budget(budget_of(2)), [503]);
    for request in [extended(get(), retries(9)), get()] {
        assert_eq!(gave_up(&send(&service, request).await.unwrap()), Some(GiveUp::Budget));
    }
    assert_eq!(mock.count(), 4);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_override_fails_its_request_unsent_and_no_other() {
    let (service, mock) = around(steady().name("api"), [200]);
    let wrong = RetryLayer::overriding(|retry| retry.max_hint(ms(0)));
    let error = send(&service, extended(get(), wrong.clone())).await.unwrap_err();
    assert_eq!((error.kind(), error.layer(), mock.count()), (ErrorKind::Config, Some("api"), 0));
    assert_eq!(error.find().map(ConfigError::setting), Some("max_hint"));
    assert_eq!(send(&service, extended(get(), wrong.only("other"))).await.unwrap().status(), 200);
}
