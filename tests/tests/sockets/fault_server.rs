//! The fault server does what its script says, as a bare client sees it.

use crate::support::*;
use http::Version;
use staunch_tests::{Fault, FaultServer, Reason, Reply, Script};
use std::io;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

over_both_protocols!(
    replies_come_in_order_and_the_last_repeats,
    a_script_can_choose_by_the_request,
);

async fn replies_come_in_order_and_the_last_repeats(protocol: Protocol) {
    let server = FaultServer::start([
        Reply::status(503).body("busy"),
        Reply::ok().delay(ms(5)).trickle("fine", ms(1)),
    ]);
    let client = transport(protocol);
    for expected in [(503, "busy"), (200, "fine"), (200, "fine")] {
        assert_eq!(send(&client, post(server.uri("/"))).await.unwrap().summary(), expected);
    }
    let version = if protocol == Protocol::Http2 { Version::HTTP_2 } else { Version::HTTP_11 };
    for seen in server.requests() {
        assert_eq!((seen.version, &*seen.body, seen.complete), (version, &b"order"[..], true));
    }
}

async fn a_script_can_choose_by_the_request(protocol: Protocol) {
    let server =
        FaultServer::start(Script::from_fn(|seen| Reply::ok().header("path", seen.uri.path())));
    let answer = send(&transport(protocol), get(server.uri("/here"))).await.unwrap();
    assert_eq!(answer.headers["path"], "/here");
}

#[tokio::test]
async fn a_reset_is_a_tcp_reset_and_a_close_is_not() {
    for (fault, expected) in
        [(Fault::Reset, Err(io::ErrorKind::ConnectionReset)), (Fault::Close, Ok(0))]
    {
        let server = FaultServer::start(Reply::fault(fault));
        let mut tcp = TcpStream::connect(server.addr()).await.unwrap();
        tcp.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
        assert_eq!(eventually(tcp.read(&mut [0])).await.map_err(|error| error.kind()), expected);
    }
}

#[tokio::test]
async fn a_disowned_stream_fails_with_the_go_away() {
    let server =
        FaultServer::start([Reply::ok(), Reply::fault(Fault::GoAwayUnprocessed(Reason::NO_ERROR))]);
    let client = transport(Protocol::Http2);
    send(&client, get(server.uri("/"))).await.unwrap();
    let error = send(&client, get(server.uri("/"))).await.unwrap_err();
    assert!(
        error.find::<h2::Error>().is_some_and(|h2| h2.is_go_away() && h2.is_remote()),
        "{error:?}"
    );
}
