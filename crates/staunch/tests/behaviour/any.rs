use staunch::{
    Backoff, BoxError, BulkheadLayer, CircuitBreakerLayer, Error, ErrorKind, RetryLayer,
    TimeoutLayer, Verdict,
};
use staunch_mock::*;
use std::future::pending;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use tower::{ServiceBuilder, service_fn};

/// The four layers: 1 s for each attempt, and 1 s between them.
struct Four {
    bulkhead: BulkheadLayer,
    total: TimeoutLayer,
    retry: RetryLayer,
    breaker: CircuitBreakerLayer,
    attempt: TimeoutLayer,
    events: Events,
}

impl Four {
    fn new(total_ms: u64, failures: u32) -> Self {
        let events = Events::default();
        let retry = RetryLayer::builder().backoff(Backoff::fixed(secs(1)));
        let breaker = CircuitBreakerLayer::builder().consecutive_failures(failures);
        Self {
            bulkhead: BulkheadLayer::new(1),
            total: TimeoutLayer::new(ms(total_ms)),
            retry: retry.on_event(events.listener()).build().unwrap(),
            breaker: breaker.on_event(events.listener()).build().unwrap(),
            attempt: TimeoutLayer::new(secs(1)),
            events,
        }
    }

    async fn run<T, E: From<Error> + 'static, F: Future<Output = Result<T, E>>>(
        &self,
        call: impl Fn() -> F,
    ) -> Result<T, E> {
        let attempt = || self.breaker.run(|| self.attempt.run(&call));
        self.bulkhead.run(|| self.total.run(|| self.retry.run(attempt))).await
    }

    fn count(&self, name: &str) -> usize {
        self.events.names().into_iter().filter(|&other| other == name).count()
    }
}

async fn third_time_lucky(calls: &AtomicU32) -> io::Result<u32> {
    match calls.fetch_add(1, Relaxed) {
        0 => pending().await,
        1 => Err(io::ErrorKind::ConnectionReset.into()),
        earlier => Ok(earlier + 1),
    }
}

#[tokio::test(start_paused = true)]
async fn nested_runs_borrow_recover_and_can_be_spawned() {
    let task = tokio::spawn(async {
        let (four, calls) = (Four::new(30_000, 9), AtomicU32::new(0));
        let (result, took) = timed(four.run(|| third_time_lucky(&calls))).await;
        (result.unwrap(), took, four)
    });
    let (attempts, took, four) = task.await.unwrap();
    assert_eq!((attempts, took), (3, secs(3)));
    let names = ["call_timed_out", "call_failed", "call_succeeded", "retry", "recovered"];
    assert_eq!(names.map(|name| four.count(name)), [1, 1, 1, 2, 1]);
}

#[tokio::test(start_paused = true)]
async fn an_open_circuit_ends_the_retries_in_each_common_error_type() {
    async fn check<E: From<Error> + Into<BoxError> + 'static>() {
        let four = Four::new(30_000, 2);
        let (result, took) = timed(four.run(pending::<Result<(), E>>)).await;
        let text = result.unwrap_err().into().to_string();
        assert!(text.contains("circuit"), "{text}");
        assert_eq!((took, four.count("refused")), (secs(4), 1));
    }
    check::<Error>().await;
    check::<io::Error>().await;
    check::<BoxError>().await;
}

#[tokio::test(start_paused = true)]
async fn the_outer_deadline_frees_the_permit_and_is_no_failure_of_the_upstream() {
    let four = Four::new(2500, 9);
    let (result, took) = timed(four.run(pending::<io::Result<()>>)).await;
    assert_eq!((result.unwrap_err().kind(), took), (io::ErrorKind::TimedOut, ms(2500)));
    assert_eq!(
        (four.breaker.handle().status().failures, four.bulkhead.handle().status().in_flight),
        (1, 0)
    );
}

#[tokio::test(start_paused = true)]
async fn no_retry_is_begun_whose_wait_would_pass_the_outer_deadline() {
    let four = Four::new(1500, 9);
    let (result, took) = timed(four.run(|| async { Err::<(), _>(io::Error::other("down")) })).await;
    assert_eq!((result.unwrap_err().to_string(), took), ("down".into(), secs(1)));
}

#[tokio::test(start_paused = true)]
async fn the_four_layers_stack_around_a_service_that_is_not_http() {
    let (four, calls) = (Four::new(30_000, 9), Arc::new(AtomicU32::new(0)));
    let classify = |result: &Result<u32, Error>| {
        if result.is_ok() { Verdict::SUCCESS } else { Verdict::FAILURE }
    };
    let service = ServiceBuilder::new()
        .layer(four.bulkhead.for_any())
        .layer(four.total.for_any())
        .layer(four.retry.for_any(classify))
        .layer(four.breaker.for_any(classify))
        .layer(four.attempt.for_any())
        .service(service_fn(|calls: Arc<AtomicU32>| async move { third_time_lucky(&calls).await }));
    let first = start(send(&service, calls.clone())).await;
    assert_eq!(send(&service, calls).await.unwrap_err().kind(), ErrorKind::BulkheadFull);
    assert_eq!(first.await.unwrap().unwrap(), 3);
    assert_eq!((four.count("call_timed_out"), four.breaker.handle().status().failures), (1, 2));
}
