use crate::{around, steady};
use staunch_core::{Backoff, Budget};
use staunch_mock::{get, ms, secs, send};

#[test]
fn a_bad_setting_is_named() {
    let backoff = Backoff::exponential(secs(2));
    for (builder, setting) in [
        (steady().backoff(backoff.clone().max(secs(1))), "backoff"),
        (steady().backoff(backoff.clone().factor(0.5)), "backoff"),
        (steady().backoff(backoff.factor(f64::NAN)), "backoff"),
        (steady().backoff(Backoff::linear(secs(1)).factor(2.0)), "backoff"),
        (steady().backoff(Backoff::from_fn(|_| None).factor(2.0)), "backoff"),
        (steady().max_hint(ms(0)), "max_hint"),
        (steady().max_replay(0), "max_replay"),
        (steady().max_elapsed(ms(0)), "max_elapsed"),
        (steady().inspect_body(0), "inspect_body"),
        (steady().statuses([503, 99]), "statuses"),
        (steady().statuses([1000]), "statuses"),
    ] {
        let error = builder.build().unwrap_err();
        assert_eq!(error.setting(), setting);
        assert!(error.to_string().contains(setting));
    }
}

#[test]
fn a_bad_budget_setting_is_named() {
    for (builder, setting) in [
        (Budget::builder().ratio(1.5), "ratio"),
        (Budget::builder().ratio(f64::NAN), "ratio"),
        (Budget::builder().refill_per_second(-1.0), "refill_per_second"),
        (Budget::builder().refill_per_second(f64::INFINITY), "refill_per_second"),
        (Budget::builder().ratio(0.0).reserve(0), "reserve"),
        (Budget::builder().max_keys(0), "max_keys"),
    ] {
        assert_eq!(builder.build().unwrap_err().setting(), setting);
    }
    assert!(Budget::builder().reserve(0).build().is_ok(), "earnings alone are a budget");
}

#[tokio::test(start_paused = true)]
async fn zero_retries_means_one_attempt() {
    let (service, mock) = around(steady().max_retries(0), [503]);
    assert_eq!(send(&service, get()).await.unwrap().status(), 503);
    assert_eq!(mock.count(), 1);
}
