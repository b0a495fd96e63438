use crate::{Server, readiness};
use serde_json::json;
use staunch_core::deadline;
use staunch_health::{Check, Finding, HealthLayer, Status};
use staunch_mock::*;
use std::future::{Ready, pending, ready};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;
use tokio::time::{Instant, sleep};

fn with(check: Check) -> Server {
    Server::new(HealthLayer::builder().check("db", check), [200])
}

fn finds(finding: Finding) -> Check {
    Check::new(move || ready(finding.clone()))
}

/// A check that takes `time` and passes if `passes` its run's number, and the count of its runs.
fn counted(time: Duration, passes: fn(usize) -> bool) -> (Check, impl Fn() -> usize) {
    let runs = Arc::new(AtomicUsize::new(0));
    let count = runs.clone();
    let check = Check::new(move || {
        let run = runs.fetch_add(1, SeqCst) + 1;
        async move {
            sleep(time).await;
            passes(run)
        }
    });
    (check, move || count.load(SeqCst))
}

#[tokio::test(start_paused = true)]
async fn with_no_checks_both_probes_pass_and_may_not_be_cached() {
    let health = HealthLayer::new().handle();
    let live = send(&health.liveness(), get()).await.unwrap();
    for answer in [live, send(&health.readiness(), get()).await.unwrap()] {
        assert_eq!((answer.status().as_u16(), &**answer.body()), (200, r#"{"status":"healthy"}"#));
        assert_eq!(answer.headers()["content-type"], "application/json");
        assert_eq!(answer.headers()["cache-control"], "no-store");
    }
}

#[tokio::test(start_paused = true)]
async fn the_worst_check_decides_and_only_unhealthy_fails() {
    for (check, code, status) in [
        (finds(Finding::healthy()), 200, "healthy"),
        (finds(Finding::degraded()), 200, "degraded"),
        (finds(Finding::unhealthy()), 503, "unhealthy"),
        (finds(Finding::unhealthy()).required(false), 200, "degraded"),
        (Check::new(|| async { Ok::<_, std::io::Error>(false) }), 503, "unhealthy"),
    ] {
        let builder = HealthLayer::builder().check("a", check).check("b", Check::new(|| async {}));
        let checks = json!({ "a": { "status": status }, "b": { "status": "healthy" } });
        assert_eq!(
            readiness(&builder.build().unwrap().handle()).await,
            (code, json!({ "status": status, "checks": checks }))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_failing_check_touches_neither_liveness_nor_requests() {
    let (check, runs) = counted(ms(0), |_| false);
    let server = with(check);
    assert!(server.is_live().await);
    assert_eq!(runs(), 0);
    assert_eq!(readiness(&server.health).await.0, 503);
    assert!(server.is_live().await);
    assert_eq!(server.refusal().await, None);
}

#[tokio::test(start_paused = true)]
async fn hung_checks_time_out_side_by_side_and_are_dropped() {
    let alive = Arc::new(());
    let weak = Arc::downgrade(&alive);
    let hung = Check::new(move || {
        let alive = weak.upgrade();
        async move {
            let _alive = alive;
            pending::<()>().await;
        }
    });
    let builder = HealthLayer::builder().check("a", hung.clone()).check("b", hung.timeout(ms(500)));
    let ((code, body), took) = timed(readiness(&builder.build().unwrap().handle())).await;
    assert_eq!((code, took), (503, ms(800)));
    assert_eq!(body["checks"]["b"], json!({ "status": "unhealthy", "reason": "timeout" }));
    settle().await;
    assert_eq!(Arc::strong_count(&alive), 1);
}

#[tokio::test(start_paused = true)]
async fn concurrent_probes_share_a_run_though_the_first_hangs_up() {
    let (check, runs) = counted(ms(300), |_| true);
    let server = with(check.cache_for(ms(0)));
    let probe = || start(send(&server.health.readiness(), get()));
    let first = probe().await;
    let mut others = Vec::new();
    for _ in 0..20 {
        others.push(probe().await);
    }
    cancel(first).await;
    for other in others {
        assert_eq!(other.await.unwrap().unwrap().status(), 200);
    }
    assert_eq!(runs(), 1);
    readiness(&server.health).await;
    assert_eq!(runs(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_finding_good_or_bad_lasts_a_second_from_the_end_of_its_run() {
    let (check, runs) = counted(ms(700), |run| run != 1);
    let server = with(check);
    for (run, code) in [(1, 503), (2, 200), (3, 200)] {
        assert_eq!(readiness(&server.health).await.0, code);
        sleep(ms(999)).await;
        assert_eq!((readiness(&server.health).await.0, runs()), (code, run));
        sleep(ms(1)).await;
    }
    assert_eq!(server.events.names(), ["health_check_failed", "health_check_recovered"]);
    assert_eq!(server.events.all()[0].key.as_deref(), Some("db"));
}

#[tokio::test(start_paused = true)]
async fn a_panic_is_unhealthy_and_the_next_run_is_a_fresh_one() {
    let (in_future, _) = counted(ms(0), |run| run > 1 || panic!("hunter2"));
    let at_once = Check::new(|| -> Ready<()> { panic!("hunter2") });
    for (check, later) in [(in_future, 200), (at_once, 503)] {
        let server = with(check);
        let (code, body) = readiness(&server.health).await;
        assert_eq!(code, 503);
        assert_eq!(body["checks"]["db"], json!({ "status": "unhealthy", "reason": "panic" }));
        assert!(!server.events.all()[0].debug.contains("hunter2"));
        sleep(secs(1)).await;
        assert_eq!(readiness(&server.health).await.0, later);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_check_that_blocks_its_thread_times_out_and_takes_no_other() {
    let (release, blocked) = mpsc::channel::<()>();
    let (blocked, runs) = (Mutex::new(blocked), Arc::new(AtomicUsize::new(0)));
    let count = runs.clone();
    let check = Check::new(move || {
        runs.fetch_add(1, SeqCst);
        ready(blocked.lock().unwrap().recv_timeout(secs(60)).is_ok())
    });
    let server = with(check.timeout(ms(200)).cache_for(ms(0)));
    for _ in 0..3 {
        assert_eq!(readiness(&server.health).await.1["checks"]["db"]["reason"], "timeout");
    }
    assert!(count.load(SeqCst) <= 1);
    drop(release);
}

#[tokio::test(start_paused = true)]
async fn a_run_is_not_under_the_deadline_of_the_probe_that_started_it() {
    let server = with(Check::new(|| async { deadline::current().is_none() }));
    let report = deadline::until(Instant::now() + ms(1), server.health.report()).await;
    assert_eq!(report.check("db").unwrap().status(), Status::Healthy);
}

#[tokio::test(start_paused = true)]
async fn an_errors_text_is_logged_without_credentials_and_never_sent() {
    let logs = Logs::capture();
    let server = with(Check::new(|| async { Err::<(), _>("no postgres://me:hunter2@db/x") }));
    let (_, body) = readiness(&server.health).await;
    assert_eq!(body["checks"]["db"], json!({ "status": "unhealthy", "reason": "error" }));
    let logged = &logs.named("health_check_failed")[0].fields;
    assert_eq!(logged["error"], "the call failed: no postgres://db/x");
    assert!(!format!("{:?}", server.health.report().await).contains("hunter2"));
}

#[tokio::test(start_paused = true)]
async fn names_and_details_stay_text_and_lose_their_credentials() {
    let url = "redis://me:hunter2@cache/0?token=hunter2";
    let finding = Finding::healthy()
        .detail("quote", r#"","status":"é"#)
        .detail("nested", json!({ url: [url, 7, null] }));
    let builder = HealthLayer::builder().check("a\"\n}", finds(finding));
    let (_, body) = readiness(&builder.build().unwrap().handle()).await;
    let bare = "redis://cache/0?…";
    assert_eq!(
        body["checks"]["a\"\n}"]["details"],
        json!({ "quote": r#"","status":"é"#, "nested": { bare: [bare, 7, null] } })
    );
}

#[tokio::test(start_paused = true)]
async fn details_are_bounded() {
    let start = Finding::healthy().detail("list", vec![0; 999]).detail("text", "x".repeat(9999));
    let finding = (0..999).fold(start, |finding, index| finding.detail(&index.to_string(), index));
    let (_, body) = readiness(&with(finds(finding)).health).await;
    let details = body["checks"]["db"]["details"].as_object().unwrap();
    assert_eq!((details.len(), details["list"].as_array().unwrap().len()), (64, 64));
    assert_eq!(details["text"], "x".repeat(512) + "…");
}

#[tokio::test(start_paused = true)]
async fn without_details_only_the_status_is_told() {
    let probe = with(finds(Finding::unhealthy().detail("host", "db7"))).health.readiness();
    let answer = send(&probe.without_details(), get()).await.unwrap();
    assert_eq!((answer.status().as_u16(), &**answer.body()), (503, r#"{"status":"unhealthy"}"#));
}

#[tokio::test]
async fn a_probe_by_head_gets_no_body() {
    let (health, head) = (HealthLayer::new().handle(), || request("HEAD", "/", &[]));
    assert_eq!(send(&health.liveness(), head()).await.unwrap().body(), "");
    assert_eq!(send(&health.readiness(), head()).await.unwrap().body(), "");
}
