use crate::harness::*;
use staunch_tests::{ClosedPort, FaultServer, Reply};
use std::process::Command;

/// The page after a retry, a cache hit, an open circuit and some paths that no route has.
async fn page() -> String {
    let flaky = FaultServer::start([
        Reply::status(503),
        Reply::ok().header("cache-control", "max-age=60").body("a"),
    ]);
    let down = ClosedPort::new();
    let breaker = "client = { retry = false, circuit_breaker = { consecutive_failures = 1, open_for = '1h' } }";
    let routes = route("/a", flaky.addr(), "cache = true")
        + &route("/b", down.addr(), &format!("name = 'b\"\\'\n{breaker}"));
    let gateway = Process::gateway(&routes);
    for path in ["/a", "/a", "/b/made-up", "/b", "/made-up-1", "/made-up-2"] {
        gateway.get(path).await;
    }
    gateway.get("/metrics").await.into_body()
}

#[tokio::test]
async fn the_page_counts_each_route_and_holds_nothing_of_a_request() {
    let page = page().await;
    for line in [
        r#"gateway_requests_total{route="/a",status="2xx"} 2"#,
        r#"gateway_requests_total{route="",status="4xx"} 2"#,
        r#"gateway_request_duration_seconds_bucket{route="/a",le="+Inf"} 2"#,
        r#"gateway_retries_total{route="/a"} 1"#,
        r#"gateway_cache_lookups_total{route="/a",outcome="hit"} 1"#,
        r#"gateway_errors_total{route="b\"\\",kind="circuit_open"} 1"#,
        r#"gateway_circuit_state{route="b\"\\",state="open"} 1"#,
        r#"gateway_circuit_state{route="/a",state="closed"} 1"#,
    ] {
        assert!(page.lines().any(|other| other == line), "{line}\n{page}");
    }
    assert!(!page.contains("made-up"));
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn promtool_accepts_the_page() {
    let page = file(page().await);
    let checked =
        Command::new("promtool").args(["check", "metrics"]).stdin(page.reopen().unwrap()).output();
    let checked = checked.expect("this test needs `promtool` on the PATH");
    assert!(checked.status.success(), "{checked:?}");
}

#[tokio::test]
async fn an_admin_address_takes_the_three_paths_and_no_others() {
    let server = upstream("upstream");
    let gateway =
        Process::gateway(&format!("admin = '127.0.0.1:0'\n{}", route("/", server.addr(), "")));
    for (path, status) in [("/healthz", 200), ("/readyz", 200), ("/metrics", 200), ("/other", 404)]
    {
        let url = format!("http://{}{path}", gateway.admin.unwrap());
        let response = send(&client(), get(&url)).await.unwrap();
        assert!(response.status() == status && response.body() != "upstream", "{response:?}");
        assert_eq!(gateway.get(path).await.body(), "upstream");
    }
}
