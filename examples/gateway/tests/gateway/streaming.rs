use crate::harness::*;
use bytes::Bytes;
use futures_util::stream;
use http::{HeaderMap, Request};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use staunch_tests::{FaultServer, Reply};
use std::convert::Infallible;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

const EVERY_LAYER: &str =
    "cache = true\nrate_limit = true\nfallback.body = ''\nsecurity_headers = true";

#[tokio::test]
async fn each_piece_of_a_body_passes_before_the_next_is_sent() {
    for (method, more) in [("PUT", ""), ("PUT", EVERY_LAYER), ("GET", "")] {
        let server = Manual::new().await;
        let gateway = Process::gateway(&route("/", server.addr(), more));
        let head = format!(
            "{method} / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\nTE: trailers\r\nTrailer: x-sum\r\n\r\n"
        );
        let mut client = gateway.connect(&head).await;
        let (mut stream, _) = server.accept().await;
        pass(&mut client, &mut stream, "2\r\nup\r\n").await;
        let head = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nTrailer: x-sum\r\n\r\n";
        stream.write_all(head.as_bytes()).await.unwrap();
        read_through(&mut client, "\r\n\r\n").await;
        pass(&mut stream, &mut client, "4\r\ndown\r\n").await;
        pass(&mut client, &mut stream, "0\r\nx-sum: 1\r\n\r\n").await;
        pass(&mut stream, &mut client, "0\r\nx-sum: 2\r\n\r\n").await;
    }
}

#[tokio::test]
async fn an_answer_that_is_cut_does_not_look_whole() {
    let server = Manual::new().await;
    let gateway = Process::gateway(&route("/", server.addr(), ""));
    let cut = async {
        let answer = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n";
        server.accept().await.0.write_all(answer.as_bytes()).await.unwrap();
    };
    let client = client();
    assert!(tokio::join!(send(&client, get(&gateway.url("/"))), cut).0.is_err());
}

#[tokio::test]
async fn an_http2_client_keeps_its_cookies_and_trailers() {
    for http2 in [false, true] {
        let server = FaultServer::start([Reply::ok()
            .header("trailer", "grpc-status")
            .body("out")
            .trailer("grpc-status", "0")]);
        let gateway = Process::gateway(&route("/", server.addr(), &format!("http2 = {http2}")));
        let trailers = HeaderMap::from_iter([("x-sum".parse().unwrap(), 1.into())]);
        let body =
            StreamBody::new(stream::iter([Ok::<_, Infallible>(Frame::data(Bytes::from("in")))]));
        let request = Request::post(gateway.url("/"))
            .header("te", "trailers")
            .header("trailer", "x-sum")
            .header("cookie", "a=1")
            .header("cookie", "b=2")
            .body(body.with_trailers(std::future::ready(Some(Ok(trailers.clone())))));
        let client = Client::builder(TokioExecutor::new()).http2_only(true).build_http();
        let response = soon(client.request(request.unwrap())).await.unwrap();
        let body = soon(response.collect()).await.unwrap();
        assert_eq!(body.trailers().unwrap()["grpc-status"], "0");
        assert_eq!(body.to_bytes(), "out");

        let seen = server.requests().pop().unwrap();
        assert_eq!(seen.headers["cookie"], "a=1; b=2");
        assert_eq!(seen.headers["x-forwarded-host"], gateway.addr.to_string());
        assert_eq!((&seen.body[..], seen.trailers), (&b"in"[..], Some(trailers)));
    }
}

#[tokio::test]
async fn a_websocket_outlives_the_timeouts_and_ends_with_either_side() {
    let server = Manual::new().await;
    let routes = route(
        "/ws",
        server.addr(),
        &format!("{EVERY_LAYER}\nclient.attempt_timeout.idle = '50ms'"),
    );
    let gateway = Process::gateway(&format!("limits.idle_timeout = '300ms'\n{routes}"));
    let (mut client, mut stream) = server.websocket(&gateway).await;
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    pass(&mut client, &mut stream, "ping").await;
    pass(&mut stream, &mut client, "pong").await;
    drop(client);
    assert_eq!(soon(stream.read(&mut [0])).await.unwrap(), 0);
}

#[tokio::test]
async fn a_switch_that_no_one_asked_for_is_a_bad_gateway() {
    let server = Manual::new().await;
    let gateway = Process::gateway(&route("/", server.addr(), "client.retry = false"));
    let switch = async {
        let answer =
            "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: h2c\r\n\r\n";
        server.accept().await.0.write_all(answer.as_bytes()).await.unwrap();
    };
    assert_eq!(tokio::join!(gateway.get("/"), switch).0.status(), 502);
}
