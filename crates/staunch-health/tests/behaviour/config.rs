use crate::{Server, readiness};
use staunch_core::ErrorKind;
use staunch_health::{Check, HealthLayer, Signal};
use staunch_mock::*;
use std::time::Duration;

#[test]
fn a_wrong_setting_is_named() {
    let (new, check) = (HealthLayer::builder, Check::new(|| async {}));
    for (builder, message) in [
        (
            new().grace(secs(30)),
            "`drain_limit` must be longer than `grace`, 30s, which it includes",
        ),
        (new().retry_after(ms(0)), "`retry_after` must be above zero"),
        (new().check("", check.clone()), "`check` must have a name"),
        (
            new().check("db", check.clone()).check("db", check.clone()),
            r#"`check` "db" is given twice"#,
        ),
        (new().check("db", check.timeout(ms(0))), r#"`check` "db" must have a timeout above zero"#),
        (
            new().shed_on("m", Signal::memory_above(0)),
            r#"`shed_on` "m" must have a limit above zero"#,
        ),
        (
            new().shed_on("l", Signal::runtime_lag_above(ms(0))),
            r#"`shed_on` "l" must have a limit above zero"#,
        ),
    ] {
        assert_eq!(builder.build().unwrap_err().to_string(), message);
    }
}

#[tokio::test(start_paused = true)]
async fn the_longest_times_do_not_overflow() {
    let check = Check::new(|| async {}).timeout(Duration::MAX).cache_for(Duration::MAX);
    let builder = HealthLayer::builder().drain_limit(Duration::MAX).check("db", check);
    let server = Server::new(builder, [200]);
    assert_eq!(readiness(&server.health).await.0, 200);
    server.health.start_maintenance(Duration::MAX);
    assert_eq!(server.refusal().await, Some(ErrorKind::Maintenance));
    assert!(server.health.drain().await);
}

#[tokio::test(start_paused = true)]
async fn a_request_can_exempt_itself_and_a_wrong_override_fails_it() {
    let server = Server::new(HealthLayer::builder(), [200]);
    server.health.start_maintenance(secs(9));
    let exempt = HealthLayer::overriding(|health| health.exempt(|_| true));
    assert_eq!(send(&server.service, extended(get(), exempt)).await.unwrap().status(), 200);
    let wrong = HealthLayer::overriding(|health| health.retry_after(ms(0)));
    let error = send(&server.service, extended(get(), wrong)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Config);
}

#[tokio::test(start_paused = true)]
async fn bodies_are_kept() {
    assert_body_is_kept(HealthLayer::new()).await;
}
