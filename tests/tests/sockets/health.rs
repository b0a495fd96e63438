//! Probes and draining, under axum's graceful shutdown and under a hand-written hyper accept loop.

use crate::support::*;
use axum::body::Body;
use axum::{Router, routing};
use http::{Request, Uri};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::{conn::auto, graceful::GracefulShutdown};
use hyper_util::service::TowerToHyperService;
use staunch::health::{Check, HealthBuilder, HealthHandle};
use staunch::{HealthLayer, RespondLayer, ServerLayer};
use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::task::{JoinHandle, yield_now};
use tower::{Layer, ServiceExt, service_fn};

over_both_protocols!(
    a_failing_check_fails_readiness_alone,
    the_grace_time_serves_requests_and_fails_readiness,
    a_body_in_flight_finishes_while_new_requests_get_503,
    the_limit_ends_the_wait_for_an_endless_body,
    a_drain_under_load_loses_no_admitted_request,
);

#[derive(Clone, Copy)]
enum Stack {
    Axum,
    Hyper,
}

const STACKS: [Stack; 2] = [Stack::Axum, Stack::Hyper];

/// `/stream` answers once, with what `feed` is given, and any other path with `hello`.
struct Server {
    addr: SocketAddr,
    health: HealthHandle,
    feed: Feed,
    signal: Option<oneshot::Sender<()>>,
    /// Gives whether the server ended within the limit.
    task: JoinHandle<bool>,
}

impl Server {
    async fn start(stack: Stack, builder: HealthBuilder) -> Self {
        let layer = builder.build().unwrap();
        let (health, (feed, stream)) = (layer.handle(), Feed::new());
        let stream = Arc::new(Mutex::new(Some(stream)));
        let app = Router::new()
            .route("/stream", routing::get(async move || stream.lock().unwrap().take().unwrap()))
            .fallback("hello");
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (addr, (signal, signalled)) = (listener.local_addr().unwrap(), oneshot::channel());
        let task = match stack {
            Stack::Axum => tokio::spawn(on_axum(listener, app, layer, signalled)),
            Stack::Hyper => tokio::spawn(on_hyper(listener, app, layer, signalled)),
        };
        Self { addr, health, feed, signal: Some(signal), task }
    }

    fn uri(&self, path: &str) -> Uri {
        format!("http://{}{path}", self.addr).parse().unwrap()
    }

    /// Asks on a new connection.
    async fn get(&self, protocol: Protocol, path: &str) -> Answer {
        send(&transport(protocol), get(self.uri(path))).await.unwrap()
    }

    async fn signal(&mut self) {
        self.signal.take().unwrap().send(()).unwrap();
        while !self.health.is_draining() {
            yield_now().await;
        }
    }
}

type Signal = oneshot::Receiver<()>;

async fn on_axum(listener: TcpListener, app: Router, layer: HealthLayer, signal: Signal) -> bool {
    let health = layer.handle();
    let app = app
        .layer((RespondLayer::new(), layer, ServerLayer::new()))
        .route_service("/healthz", health.liveness())
        .route_service("/readyz", health.readiness());
    let app = app.into_make_service_with_connect_info::<SocketAddr>();
    let server =
        axum::serve(health.listener(listener), app).with_graceful_shutdown(health.drain_on(signal));
    health.within_limit(server).await.transpose().unwrap().is_some()
}

async fn on_hyper(listener: TcpListener, app: Router, layer: HealthLayer, signal: Signal) -> bool {
    let health = layer.handle();
    let app = (RespondLayer::new(), layer).layer(app);
    let (live, ready) = (health.liveness(), health.readiness());
    let routes = service_fn(move |request: Request<Incoming>| {
        let (app, live, ready) = (app.clone(), live.clone(), ready.clone());
        async move {
            Ok::<_, Infallible>(match request.uri().path() {
                "/healthz" => live.oneshot(request).await?.map(Body::new),
                "/readyz" => ready.oneshot(request).await?.map(Body::new),
                _ => app.oneshot(request).await?.map(Body::new),
            })
        }
    });
    let (http, connections) = (auto::Builder::new(TokioExecutor::new()), GracefulShutdown::new());
    let mut drained = pin!(health.drain_on(signal));
    loop {
        let socket = tokio::select! {
            accepted = listener.accept() => TokioIo::new(health.linger(accepted.unwrap().0)),
            () = &mut drained => break,
        };
        let connection = http.serve_connection(socket, TowerToHyperService::new(routes.clone()));
        tokio::spawn(connections.watch(connection.into_owned()));
    }
    drop(listener);
    health.within_limit(connections.shutdown()).await.is_some()
}

/// No limit passes by itself.
fn patient(grace_ms: u64) -> HealthBuilder {
    HealthLayer::builder().grace(ms(grace_ms)).drain_limit(ms(900_000))
}

async fn a_failing_check_fails_readiness_alone(protocol: Protocol) {
    for stack in STACKS {
        let check = Check::new(|| async { false }).timeout(ms(60_000));
        let server = Server::start(stack, patient(0).check("db", check)).await;
        assert_eq!(
            server.get(protocol, "/readyz").await.summary(),
            (503, r#"{"checks":{"db":{"status":"unhealthy"}},"status":"unhealthy"}"#)
        );
        assert_eq!(server.get(protocol, "/healthz").await.status, 200);
        assert_eq!(server.get(protocol, "/").await.summary(), (200, "hello"));
    }
}

async fn the_grace_time_serves_requests_and_fails_readiness(protocol: Protocol) {
    for stack in STACKS {
        let mut server = Server::start(stack, patient(600_000)).await;
        assert_eq!(server.get(protocol, "/readyz").await.status, 200);
        server.signal().await;
        assert_eq!(server.get(protocol, "/readyz").await.status, 503);
        let answer = server.get(protocol, "/").await;
        assert_eq!(answer.summary(), (200, "hello"));
        assert_eq!(answer.headers.contains_key("connection"), protocol == Protocol::Http1);
    }
}

async fn a_body_in_flight_finishes_while_new_requests_get_503(protocol: Protocol) {
    for stack in STACKS {
        let mut server = Server::start(stack, patient(0)).await;
        let (idle, client) = (transport(protocol), transport(protocol));
        send(&idle, get(server.uri("/"))).await.unwrap();
        let stream = eventually(client.request(get(server.uri("/stream")))).await.unwrap();
        server.signal().await;

        let refused = server.get(protocol, "/").await;
        assert_eq!(refused.status, 503);
        assert_eq!(refused.headers["retry-after"], "1");
        assert_eq!(server.get(protocol, "/healthz").await.status, 200);
        assert!(!server.task.is_finished());

        // More than the socket holds, so that much is unsent when the body ends.
        server.feed.data(vec![b'x'; 8 << 20]);
        drop(server.feed);
        let reading = tokio::spawn(read(stream));
        assert!(eventually(server.task).await.unwrap());
        assert_eq!(reading.await.unwrap().unwrap().body.len(), 8 << 20);
    }
}

async fn the_limit_ends_the_wait_for_an_endless_body(protocol: Protocol) {
    for stack in STACKS {
        let mut server = Server::start(stack, patient(0).drain_limit(ms(100))).await;
        let client = transport(protocol);
        let _stream = eventually(client.request(get(server.uri("/stream")))).await.unwrap();
        server.signal().await;
        assert!(!eventually(server.task).await.unwrap());
        assert_eq!(server.health.in_flight(), 1);
    }
}

async fn a_drain_under_load_loses_no_admitted_request(protocol: Protocol) {
    for stack in STACKS {
        let mut server = Server::start(stack, patient(50)).await;
        // Keeps the listener open until every caller has been refused.
        let hold = server.health.hold();
        let callers: Vec<_> = (0..8)
            .map(|_| {
                let (client, uri) = (transport(protocol), server.uri("/"));
                tokio::spawn(async move {
                    loop {
                        let answer = send(&client, get(uri.clone())).await.unwrap();
                        if answer.status == 503 {
                            break;
                        }
                        assert_eq!(answer.summary(), (200, "hello"));
                    }
                })
            })
            .collect();
        assert_eq!(server.get(protocol, "/").await.status, 200);
        server.signal().await;
        for caller in callers {
            eventually(caller).await.unwrap();
        }
        drop(hold);
        assert!(eventually(server.task).await.unwrap());
    }
}

#[tokio::test]
async fn a_client_that_is_refused_mid_upload_is_not_reset() {
    for stack in STACKS {
        let mut server = Server::start(stack, patient(0)).await;
        let _hold = server.health.hold();
        server.signal().await;
        let mut socket = TcpStream::connect(server.addr).await.unwrap();
        let head = b"POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 16777216\r\n\r\n";
        socket.write_all(head).await.unwrap();
        eventually(socket.write_all(&vec![0; 16 << 20])).await.unwrap();
        let mut answer = String::new();
        eventually(socket.read_to_string(&mut answer)).await.unwrap();
        assert!(answer.starts_with("HTTP/1.1 503"), "{answer}");
    }
}
