use crate::harness::*;
use http::Request;
use http_body_util::BodyExt;
use staunch_tests::{ClosedPort, FaultServer, Reply};

const LARGE: usize = 4 << 20;

fn large() -> FaultServer {
    FaultServer::start([Reply::ok().body("x".repeat(LARGE))])
}

#[tokio::test]
async fn the_gateways_own_answers_to_a_head_have_no_body() {
    let dead = ClosedPort::new();
    let routes = route("/dead", dead.addr(), "client.retry = false")
        + &route("/fixed", dead.addr(), "client.retry = false\nfallback.body = 'later'");
    let gateway = Process::gateway(&routes);
    for (path, status) in
        [("/healthz", 200), ("/metrics", 200), ("/none", 404), ("/dead", 502), ("/fixed", 200)]
    {
        let request = Request::head(gateway.url(path)).body(String::new()).unwrap();
        let answer = send(&http2_client(), request).await.unwrap();
        assert_eq!((answer.status().as_u16(), answer.body().as_str()), (status, ""), "{path}");
    }
}

#[tokio::test]
async fn a_stream_that_is_not_read_gives_up_its_permit() {
    let server = large();
    let routes = route("/", server.addr(), "client.bulkhead.limit = 1");
    let gateway = Process::gateway(&format!("limits.idle_timeout = '1s'\n{routes}"));
    let unread = soon(http2_client().request(get(&gateway.url("/")))).await.unwrap();
    until(async || gateway.get("/").await.status() == 200).await;
    assert!(soon(unread.collect()).await.is_err());
}

#[tokio::test]
async fn slow_readers_do_not_stall_the_others_on_an_http2_upstream() {
    let server = large();
    let gateway = Process::gateway(&route("/", server.addr(), "http2 = true"));
    let mut unread = Vec::new();
    for _ in 0..30 {
        unread.push(soon(http2_client().request(get(&gateway.url("/")))).await.unwrap());
    }
    assert_eq!(gateway.get("/").await.body().len(), LARGE);
}

#[tokio::test]
async fn a_drain_sends_clients_away_and_lets_a_download_finish() {
    let server = large();
    let routes = route("/", server.addr(), "");
    let mut gateway =
        Process::gateway(&format!("shutdown = {{ grace = '0s', drain_limit = '1h' }}\n{routes}"));
    let stream = tokio::net::TcpStream::connect(gateway.addr).await.unwrap();
    let mut builder =
        hyper::client::conn::http2::Builder::new(hyper_util::rt::TokioExecutor::new());
    let handshake =
        builder.initial_stream_window_size(1 << 16).handshake(hyper_util::rt::TokioIo::new(stream));
    let (mut sender, connection) = handshake.await.unwrap();
    tokio::spawn(connection);
    let download = soon(sender.send_request(get(&gateway.url("/")))).await.unwrap();

    gateway.terminate();
    until(async || sender.send_request(get(&gateway.url("/healthz"))).await.is_err()).await;
    assert_eq!(soon(download.collect()).await.unwrap().to_bytes().len(), LARGE);
    assert_eq!(gateway.exit_code().await, Some(0));
}
