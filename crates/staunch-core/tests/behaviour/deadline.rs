use staunch_core::deadline::{CarryLayer, carry, current, detached, remaining, until};
use staunch_mock::{Mock, get, secs, send, start};
use std::time::Duration;
use tokio::time::{Instant, sleep};
use tower::{Layer, buffer::BufferLayer};

async fn left() -> Option<Duration> {
    remaining()
}

fn within<F: Future>(seconds: u64, future: F) -> impl Future<Output = F::Output> {
    until(Instant::now() + secs(seconds), future)
}

#[tokio::test(start_paused = true)]
async fn the_sooner_of_two_deadlines_holds() {
    assert_eq!(within(5, within(9, left())).await, Some(secs(5)));
    assert_eq!(within(9, within(5, left())).await, Some(secs(5)));
    assert_eq!(current(), None);
}

#[tokio::test(start_paused = true)]
async fn the_time_left_stops_at_zero() {
    let late = async {
        sleep(secs(2)).await;
        remaining()
    };
    assert_eq!(within(1, late).await, Some(Duration::ZERO));
}

#[tokio::test(start_paused = true)]
async fn a_deadline_crosses_a_spawn_only_when_carried() {
    let spawned =
        async { (tokio::spawn(left()).await.unwrap(), tokio::spawn(carry(left())).await.unwrap()) };
    assert_eq!(within(5, spawned).await, (None, Some(secs(5))));
}

#[tokio::test(start_paused = true)]
async fn detached_work_has_only_a_deadline_of_its_own() {
    let work = async { [detached(left()).await, detached(within(9, left())).await, remaining()] };
    assert_eq!(within(5, work).await, [None, Some(secs(9)), Some(secs(5))]);
}

#[tokio::test(start_paused = true)]
async fn a_deadline_leaks_neither_to_a_sibling_nor_past_a_panic() {
    assert_eq!(tokio::join!(within(5, sleep(secs(1))), left()).1, None);
    assert!(start(within(5, async { panic!("scripted") })).await.await.is_err());
    assert_eq!(current(), None);
}

#[tokio::test(start_paused = true)]
async fn a_deadline_crosses_a_buffer_only_with_carry_layer() {
    let mock = Mock::new([200]);
    let plain = BufferLayer::new(4).layer(mock.clone());
    let carried = CarryLayer::new(BufferLayer::new(4)).layer(mock.clone());
    within(5, send(&plain, get())).await.unwrap();
    within(5, send(&carried, get())).await.unwrap();
    send(&carried, get()).await.unwrap();

    let calls = mock.calls();
    assert_eq!(
        calls.iter().map(|call| call.remaining).collect::<Vec<_>>(),
        [None, Some(secs(5)), None]
    );
    assert!(calls[1].head.extensions.is_empty());
}
