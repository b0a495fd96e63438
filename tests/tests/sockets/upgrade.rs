//! WebSocket-style upgrades.

use crate::support::*;
use axum::body::Body;
use axum::{Router, routing};
use http::{Request, Response, Uri};
use hyper_util::rt::TokioIo;
use staunch::{BulkheadLayer, ClientLayer, ErrorKind, RespondLayer, ServerLayer, TimeoutLayer};
use staunch_tests::{Fault, FaultServer, Reply};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tower::{Layer, ServiceExt};

fn handshake(uri: Uri) -> Request<Body> {
    Request::get(uri)
        .header("connection", "upgrade")
        .header("upgrade", "websocket")
        .body(Body::empty())
        .unwrap()
}

async fn echo(request: Request<Body>) -> Response<Body> {
    tokio::spawn(async {
        let socket = TokioIo::new(hyper::upgrade::on(request).await.unwrap());
        let (mut reader, mut writer) = tokio::io::split(socket);
        tokio::io::copy(&mut reader, &mut writer).await
    });
    let head = Response::builder()
        .status(101)
        .header("connection", "upgrade")
        .header("upgrade", "websocket");
    head.body(Body::empty()).unwrap()
}

#[tokio::test]
async fn a_stalled_handshake_times_out() {
    let server = FaultServer::start(Reply::fault(Fault::Hang));
    let client = TimeoutLayer::new(ms(200)).layer(transport(Protocol::Http1));

    assert_eq!(
        send(&client, handshake(server.uri("/"))).await.unwrap_err().kind(),
        ErrorKind::Timeout
    );
}

#[tokio::test]
async fn an_upgraded_socket_outlives_the_limits_on_both_sides() {
    let limit = ms(1000);
    let app = Router::new()
        .route("/", routing::get(echo))
        .layer((RespondLayer::new(), BulkheadLayer::new(1), TimeoutLayer::new(limit)))
        .layer(ServerLayer::new());
    let uri = serve(app).await;
    let client = (TimeoutLayer::new(limit), ClientLayer::new()).layer(transport(Protocol::Http1));

    let response = client.oneshot(handshake(uri("/"))).await.unwrap();
    assert_eq!(response.status(), 101);
    let mut socket = TokioIo::new(hyper::upgrade::on(response).await.unwrap());
    tokio::time::sleep(limit + ms(300)).await;
    socket.write_u32(42).await.unwrap();
    assert_eq!(eventually(socket.read_u32()).await.unwrap(), 42);
}
