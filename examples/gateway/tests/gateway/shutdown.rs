use crate::harness::*;
use tokio::io::AsyncReadExt;

#[tokio::test]
async fn readiness_fails_first_while_requests_are_still_served() {
    let server = upstream("");
    let gateway =
        Process::gateway(&format!("shutdown.grace = '25s'\n{}", route("/", server.addr(), "")));
    assert_eq!(gateway.get("/readyz").await.status(), 200);
    gateway.terminate();
    until(async || gateway.get("/readyz").await.status() == 503).await;
    assert_eq!(gateway.get("/healthz").await.status(), 200);
    assert_eq!(gateway.get("/").await.status(), 200);
}

#[tokio::test]
async fn draining_waits_for_a_websocket_and_not_for_an_idle_connection() {
    let (server, other) = (Manual::new().await, upstream("done"));
    let routes = route("/ws", server.addr(), "") + &route("/", other.addr(), "");
    let mut gateway =
        Process::gateway(&format!("shutdown = {{ grace = '0s', drain_limit = '1h' }}\n{routes}"));
    let mut idle = gateway.connect("GET / HTTP/1.1\r\nHost: a\r\n\r\n").await;
    read_through(&mut idle, "done").await;
    let _silent = gateway.connect("").await;
    let (mut client, mut stream) = server.websocket(&gateway).await;
    gateway.terminate();
    until(async || gateway.get("/").await.status() == 503).await;
    pass(&mut client, &mut stream, "still here").await;
    drop((client, stream));
    assert_eq!(gateway.exit_code().await, Some(0));
}

#[tokio::test]
async fn the_limit_ends_a_websocket_that_stays_open() {
    let server = Manual::new().await;
    let shutdown = "shutdown = { grace = '0s', drain_limit = '300ms' }";
    let mut gateway = Process::gateway(&format!("{shutdown}\n{}", route("/ws", server.addr(), "")));
    let (mut client, _stream) = server.websocket(&gateway).await;
    gateway.terminate();
    assert_eq!(gateway.exit_code().await, Some(0));
    assert_eq!(soon(client.read(&mut [0])).await.unwrap(), 0);
}
