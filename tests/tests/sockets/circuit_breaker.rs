//! What opens a circuit, and what reaches the upstream while it is open.

use crate::support::*;
use futures_util::future::join_all;
use staunch::{CircuitBreakerLayer, ClientLayer, ErrorKind, TimeoutLayer};
use staunch_tests::{ClosedPort, Fault, FaultServer, Reply, Script};
use std::time::Duration;
use tokio::time::sleep;
use tower::Layer;

over_both_protocols!(
    a_host_that_is_down_does_not_stop_calls_to_another,
    one_of_twenty_callers_probes_and_a_dropped_probe_frees_its_slot,
    a_hundred_404s_leave_the_circuit_closed,
    an_impatient_caller_does_not_open_the_circuit_for_others,
    an_attempt_that_times_out_counts_as_a_failure,
);

const FOREVER: Duration = ms(600_000);

/// Opens at the first failure, and closes at the first good probe.
fn touchy(open_for: Duration) -> CircuitBreakerLayer {
    let breaker = CircuitBreakerLayer::builder().consecutive_failures(1).successes_to_close(1);
    breaker.open_for(open_for).probe_timeout(FOREVER).build().unwrap()
}

/// `/hang` hangs, and any other path is the status to answer with.
fn by_path() -> FaultServer {
    FaultServer::start(Script::from_fn(|seen| {
        seen.uri.path()[1..].parse().map_or(Reply::fault(Fault::Hang), Reply::status)
    }))
}

async fn a_host_that_is_down_does_not_stop_calls_to_another(protocol: Protocol) {
    let (down, well) = (ClosedPort::new(), FaultServer::start(Reply::ok()));
    let layer = ClientLayer::builder()
        .retry(quick)
        .circuit_breaker(|breaker| breaker.min_failing_time(ms(0)).open_for(FOREVER));
    let client = layer.build().unwrap().layer(transport(protocol));
    for _ in 0..10 {
        send(&client, get(down.uri("/"))).await.unwrap_err();
    }

    assert_eq!(send(&client, get(down.uri("/"))).await.unwrap_err().kind(), ErrorKind::CircuitOpen);
    assert_eq!(send(&client, get(well.uri("/"))).await.unwrap().status, 200);
}

async fn one_of_twenty_callers_probes_and_a_dropped_probe_frees_its_slot(protocol: Protocol) {
    let server = by_path();
    let client = touchy(ms(50)).layer(transport(protocol));
    send(&client, get(server.uri("/500"))).await.unwrap();
    sleep(ms(60)).await;

    let mut probe = Box::pin(send(&client, get(server.uri("/hang"))));
    tokio::select! {
        result = &mut probe => panic!("the probe ended: {result:?}"),
        () = server.wait_until(|seen| seen.len() == 2) => {}
    }
    for result in join_all((0..19).map(|_| send(&client, get(server.uri("/200"))))).await {
        assert_eq!(result.unwrap_err().kind(), ErrorKind::CircuitOpen);
    }
    assert_eq!(server.requests().len(), 2);

    drop(probe);
    for _ in 0..2 {
        assert_eq!(send(&client, get(server.uri("/200"))).await.unwrap().status, 200);
    }
}

async fn a_hundred_404s_leave_the_circuit_closed(protocol: Protocol) {
    let server = by_path();
    let client = touchy(FOREVER).layer(transport(protocol));
    for _ in 0..100 {
        assert_eq!(send(&client, get(server.uri("/404"))).await.unwrap().status, 404);
    }
}

async fn an_impatient_caller_does_not_open_the_circuit_for_others(protocol: Protocol) {
    let server = by_path();
    let layer = ClientLayer::builder().circuit_breaker(|breaker| breaker.consecutive_failures(1));
    let client = layer.build().unwrap().layer(transport(protocol));
    assert_eq!(send(&client, get(server.uri("/200"))).await.unwrap().status, 200);
    let impatient = TimeoutLayer::new(ms(1)).layer(client.clone());
    for _ in 0..15 {
        assert_eq!(
            send(&impatient, get(server.uri("/hang"))).await.unwrap_err().kind(),
            ErrorKind::Timeout
        );
    }

    assert_eq!(send(&client, get(server.uri("/200"))).await.unwrap().status, 200);
}

async fn an_attempt_that_times_out_counts_as_a_failure(protocol: Protocol) {
    let server = by_path();
    let client = (touchy(FOREVER), TimeoutLayer::new(ms(100))).layer(transport(protocol));

    assert_eq!(
        send(&client, get(server.uri("/hang"))).await.unwrap_err().kind(),
        ErrorKind::Timeout
    );
    let refusal = send(&client, get(server.uri("/200"))).await.unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::CircuitOpen);
    assert!(refusal.retry_after().is_some());
}
