use crate::{around, is_full, one_permit, unread};
use staunch_bulkhead::BulkheadLayer;
use staunch_mock::*;
use std::time::Duration;
use tower::Layer;

#[test]
fn a_bad_setting_is_named() {
    assert_eq!(one_permit().limit(0).build().unwrap_err().setting(), "limit");
    assert_eq!(one_permit().max_wait(ms(0)).build().unwrap_err().setting(), "max_wait");
    assert_eq!(one_permit().max_keys(0).build().unwrap_err().setting(), "max_keys");
    for (builder, setting) in [
        (one_permit().adaptive(0), "adaptive"),
        (one_permit().adaptive(2), "adaptive"),
        (one_permit().pool("bulk", 0), "pool"),
        (one_permit().pool("bulk", 1).pool("bulk", 2), "pool"),
        (one_permit().pool("bulk", 1).use_pool("bluk"), "use_pool"),
    ] {
        assert_eq!(builder.build().unwrap_err().setting(), setting);
    }
    let layer = BulkheadLayer::new(1);
    assert_eq!(layer.in_pool("bulk").unwrap_err().setting(), "use_pool");
    assert_eq!(layer.handle().resize(0).unwrap_err().setting(), "limit");
}

#[tokio::test(start_paused = true)]
async fn new_with_zero_refuses_all_and_with_the_most_admits() {
    for (limit, full) in [(0, true), (usize::MAX, false)] {
        assert_eq!(
            is_full(&BulkheadLayer::new(limit).layer(Mock::new([200])), "a.test").await,
            full
        );
    }
}

#[tokio::test(start_paused = true)]
async fn the_longest_queue_and_wait_saturate() {
    let (service, _) = around(one_permit().queue(usize::MAX).max_wait(Duration::MAX), [unread()]);
    let held = send(&service, get()).await.unwrap();
    let waiter = start(send(&service, get())).await;
    tokio::time::sleep(secs(86_400)).await;
    drop(held);
    assert_eq!(waiter.await.unwrap().unwrap().status(), 200);
}
