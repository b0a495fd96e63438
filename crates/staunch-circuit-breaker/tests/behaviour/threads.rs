use crate::after_failures;
use staunch_circuit_breaker::Window;
use staunch_core::Error;
use staunch_mock::secs;

#[test]
fn every_call_of_more_than_16_threads_is_counted() {
    let layer = after_failures(1).window(Window::Time(secs(86_400))).build().unwrap();
    let work = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime.block_on(async {
            for _ in 0..1000 {
                layer.run(|| async { Ok::<_, Error>(()) }).await.unwrap();
            }
        });
    };
    std::thread::scope(|scope| (0..40).for_each(|_| drop(scope.spawn(work))));
    let status = layer.handle().status();
    assert_eq!((status.calls, status.failures), (40_000, 0));
}
