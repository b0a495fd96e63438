//! The layers around a tonic `Channel`.

use crate::echo::{EchoClient, channel, framed, note, serve};
use crate::support::{eventually, ms, quick};
use futures_util::stream;
use http::Method;
use staunch::client::ClientBuilder;
use staunch::replay::Convert;
use staunch::respond::Respond;
use staunch::{ClientService, DeadlineHeader, ErrorKind, RespondLayer, SafeToRepeat, ServerLayer};
use staunch_tests::{ClosedPort, Fault, FaultServer, Reason, Reply};
use std::error::Error as _;
use std::net::SocketAddr;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};
use tonic::body::Body;
use tonic::transport::Channel;
use tonic::{Code, Request};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tower::Layer;

fn guarded(
    layers: ClientBuilder,
    addr: SocketAddr,
) -> Respond<ClientService<Channel, Convert<Body>>> {
    (RespondLayer::new(), layers.build().unwrap().convert_body(Body::new)).layer(channel(addr))
}

fn repeating() -> ClientBuilder {
    quick().retry(|retry| retry.methods([Method::POST]))
}

fn trips_after(failures: u32) -> ClientBuilder {
    quick()
        .no_retry()
        .circuit_breaker(|breaker| breaker.consecutive_failures(failures).open_for(ms(600_000)))
}

fn grpc() -> Reply {
    Reply::ok().header("content-type", "application/grpc")
}

fn answer(text: &str) -> Reply {
    grpc().body(framed(text)).trailer("grpc-status", "0")
}

fn in_headers(code: Code) -> Reply {
    grpc().header("grpc-status", (code as i32).to_string())
}

fn in_trailers(code: Code) -> Reply {
    grpc().trailer("grpc-status", (code as i32).to_string())
}

fn after_a_message(code: Code) -> Reply {
    in_trailers(code).body(framed("part"))
}

#[tokio::test]
async fn a_passing_failure_is_retried_with_the_same_message() {
    for place in [in_headers, in_trailers] {
        for code in [Code::Unavailable, Code::ResourceExhausted, Code::Internal] {
            let server = FaultServer::start([place(code), answer("done")]);
            assert_eq!(guarded(repeating(), server.addr()).say(note("hi")).await.unwrap(), "done");
            let bodies: Vec<_> =
                server.requests().into_iter().map(|request| request.body).collect();
            assert_eq!(bodies, [framed("hi"), framed("hi")]);
        }
    }
}

#[tokio::test]
async fn a_lasting_failure_is_not_retried() {
    for place in [in_headers, in_trailers] {
        for code in [Code::NotFound, Code::InvalidArgument, Code::Cancelled, Code::DataLoss] {
            let server = FaultServer::start(place(code));
            assert_eq!(
                guarded(repeating(), server.addr()).say(note("hi")).await.unwrap_err().code(),
                code
            );
            assert_eq!(server.requests().len(), 1, "{code:?}");
        }
    }
}

#[tokio::test]
async fn the_last_status_keeps_its_message() {
    let server =
        FaultServer::start(in_trailers(Code::Unavailable).trailer("grpc-message", "draining"));
    let status = guarded(repeating(), server.addr()).say(note("hi")).await.unwrap_err();
    assert_eq!(
        (status.code(), status.message(), server.requests().len()),
        (Code::Unavailable, "draining", 4)
    );
}

#[tokio::test]
async fn a_call_is_repeated_only_on_the_callers_word() {
    let server = FaultServer::start(in_headers(Code::Unavailable));
    let client = guarded(quick(), server.addr());
    client.say(note("write")).await.unwrap_err();
    assert_eq!(server.requests().len(), 1);

    let mut read = Request::new(note("read"));
    read.extensions_mut().insert(SafeToRepeat(true));
    client.say(read).await.unwrap_err();
    assert_eq!(server.requests().len(), 5);
}

#[tokio::test]
async fn a_stream_that_fails_after_a_message_is_not_repeated() {
    let server = FaultServer::start(after_a_message(Code::Unavailable).pause(ms(50)));
    let mut notes = guarded(repeating(), server.addr()).chat(stream::iter(["hi"])).await.unwrap();
    assert_eq!(notes.message().await.unwrap(), Some(note("part")));
    assert_eq!(notes.message().await.unwrap_err().code(), Code::Unavailable);
    assert_eq!(server.requests().len(), 1);
}

#[tokio::test]
async fn a_pushback_is_waited_for() {
    const PUSHBACK: &str = "grpc-retry-pushback-ms";
    for busy in [
        in_headers(Code::Unavailable).header(PUSHBACK, "300"),
        in_trailers(Code::Unavailable).trailer(PUSHBACK, "300"),
    ] {
        let (server, start) = (FaultServer::start([busy, answer("done")]), Instant::now());
        guarded(repeating(), server.addr()).say(note("hi")).await.unwrap();
        assert!(start.elapsed() >= ms(300));
    }
}

#[tokio::test]
async fn a_negative_unreadable_or_huge_pushback_ends_the_call() {
    const PUSHBACK: &str = "grpc-retry-pushback-ms";
    for wait in ["-1", "soon", "3600000"] {
        for busy in [
            in_headers(Code::Unavailable).header(PUSHBACK, wait),
            in_trailers(Code::Unavailable).trailer(PUSHBACK, wait),
        ] {
            let server = FaultServer::start(busy);
            let status = guarded(repeating(), server.addr()).say(note("hi")).await.unwrap_err();
            assert_eq!((status.code(), server.requests().len()), (Code::Unavailable, 1), "{wait}");
        }
    }
}

#[tokio::test]
async fn failures_open_the_circuit_wherever_their_status_is() {
    for place in [in_headers, in_trailers, after_a_message] {
        let server = FaultServer::start(place(Code::Internal));
        let client = guarded(trips_after(2), server.addr());
        for expected in [Code::Internal, Code::Internal, Code::Unavailable] {
            assert_eq!(client.say(note("hi")).await.unwrap_err().code(), expected);
        }
        assert_eq!(server.requests().len(), 2);
    }
}

#[tokio::test]
async fn the_callers_mistakes_leave_the_circuit_closed() {
    for place in [in_headers, in_trailers] {
        let server = FaultServer::start(place(Code::NotFound));
        let client = guarded(trips_after(1), server.addr());
        for _ in 0..3 {
            assert_eq!(client.say(note("hi")).await.unwrap_err().code(), Code::NotFound);
        }
    }
}

#[tokio::test]
async fn a_successful_call_ends_a_run_of_failures() {
    let failure = in_headers(Code::Internal);
    let server = FaultServer::start([failure.clone(), answer("done"), failure, answer("done")]);
    let client = guarded(trips_after(2), server.addr());
    for succeeds in [false, true, false, true] {
        assert_eq!(client.say(note("hi")).await.is_ok(), succeeds);
    }
}

#[tokio::test]
async fn any_call_is_retried_when_the_channel_cannot_connect() {
    let closed = ClosedPort::new();
    let client = quick().build().unwrap().convert_body(Body::new).layer(channel(closed.addr()));
    let status = client.say(note("write")).await.unwrap_err();
    assert_eq!(status.code(), Code::Unavailable);
    let error = status.source().unwrap().downcast_ref::<staunch::Error>().unwrap();
    assert_eq!((error.kind(), error.attempts()), (ErrorKind::Inner, Some(4)));
}

#[tokio::test]
async fn a_channel_recovers_when_its_server_comes_up() {
    let closed = ClosedPort::new();
    let client = guarded(quick(), closed.addr());
    assert_eq!(client.say(note("hi")).await.unwrap_err().code(), Code::Unavailable);
    let _server = FaultServer::start_on(closed, answer("done"));
    assert_eq!(client.say(note("hi")).await.unwrap(), "done");
}

#[tokio::test]
async fn a_write_is_retried_after_a_refused_stream_but_not_after_a_reset() {
    for (fault, sent) in [(Fault::ResetStream(Reason::REFUSED_STREAM), 2), (Fault::Reset, 1)] {
        let server = FaultServer::start([Reply::fault(fault), answer("done")]);
        let result = guarded(quick(), server.addr()).say(note("write")).await;
        assert_eq!((result.is_ok(), server.requests().len()), (sent == 2, sent), "{fault:?}");
    }
}

#[tokio::test]
async fn a_timeout_is_deadline_exceeded() {
    let server = FaultServer::start(Reply::fault(Fault::Hang));
    let client = guarded(quick().attempt_timeout(|timeout| timeout.limit(ms(50))), server.addr());
    assert_eq!(client.say(note("hi")).await.unwrap_err().code(), Code::DeadlineExceeded);
}

#[tokio::test]
async fn a_timeout_set_on_the_request_is_deadline_exceeded() {
    let server = FaultServer::start(Reply::fault(Fault::Hang));
    let mut request = Request::new(note("hi"));
    request.set_timeout(ms(50));
    assert_eq!(
        guarded(quick(), server.addr()).say(request).await.unwrap_err().code(),
        Code::DeadlineExceeded
    );
}

#[tokio::test]
async fn a_sent_deadline_that_passes_is_deadline_exceeded() {
    let server = FaultServer::start(Reply::fault(Fault::Hang));
    let layers = quick()
        .attempt_timeout(|timeout| timeout.limit(ms(30)).send_deadline(DeadlineHeader::Grpc));
    let client = guarded(layers, server.addr());
    // The channel enforces the header too, and either timer may fire first.
    for _ in 0..10 {
        assert_eq!(client.say(note("hi")).await.unwrap_err().code(), Code::DeadlineExceeded);
    }
}

#[tokio::test]
async fn a_sent_deadline_reaches_the_handler() {
    let server =
        ServerLayer::builder().timeout(|timeout| timeout.accept_deadline(DeadlineHeader::Grpc));
    let layers = quick().attempt_timeout(|timeout| timeout.send_deadline(DeadlineHeader::Grpc));
    let left = guarded(layers, serve(server.build().unwrap())).say(note("deadline")).await.unwrap();
    assert!((1..=10_000).contains(&left.parse::<u32>().unwrap()), "{left}");
}

#[tokio::test]
async fn a_conversation_streams_both_ways_and_outlives_the_limits_to_the_head() {
    let addr =
        serve(ServerLayer::builder().timeout(|timeout| timeout.limit(ms(1000))).build().unwrap());
    for layers in [quick(), repeating()] {
        let client = guarded(layers.attempt_timeout(|timeout| timeout.limit(ms(1000))), addr);
        let (sender, mut texts) = mpsc::unbounded_channel();
        let mut notes = client.chat(stream::poll_fn(move |cx| texts.poll_recv(cx))).await.unwrap();
        for text in ["one", "two"] {
            sender.send(text).unwrap();
            assert_eq!(eventually(notes.message()).await.unwrap(), Some(note(text)));
            sleep(ms(600)).await;
        }
        drop(sender);
        assert_eq!(eventually(notes.message()).await.unwrap(), None);
    }
}

#[tokio::test]
async fn a_generated_client_works_in_a_spawned_task() {
    let server = FaultServer::start(in_headers(Code::Unavailable));
    let mut client = HealthClient::new(guarded(repeating(), server.addr()));
    let task = tokio::spawn(async move { client.check(HealthCheckRequest::default()).await });
    assert_eq!(task.await.unwrap().unwrap_err().code(), Code::Unavailable);
    assert_eq!(server.requests().len(), 4);
}

#[tokio::test]
async fn a_generated_client_takes_an_interceptor_around_the_layers() {
    let server = FaultServer::start(in_headers(Code::Unavailable));
    let mut client = HealthClient::with_interceptor(
        guarded(quick(), server.addr()),
        |mut request: Request<()>| {
            request.extensions_mut().insert(SafeToRepeat(true));
            Ok(request)
        },
    );
    client.check(HealthCheckRequest::default()).await.unwrap_err();
    assert_eq!(server.requests().len(), 4);
}
