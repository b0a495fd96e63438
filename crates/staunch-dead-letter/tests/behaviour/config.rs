//! Settings.

use crate::support::*;

#[test]
fn a_wrong_setting_is_named() {
    for (builder, setting) in [
        (quick().max_body(0), "max_body"),
        (quick().body_timeout(ms(0)), "body_timeout"),
        (quick().max_writing(0), "max_writing"),
        (quick().max_redrives(0), "max_redrives"),
        (quick().lease(ms(99)), "lease"),
        (quick().backoff(Backoff::fixed(secs(2)).max(secs(1))), "backoff"),
        (quick().secret_header("Idempotency-Key".parse().unwrap()), "secret_header"),
        (quick().secret_query(""), "secret_query"),
        (quick().store(staunch_core::store::MemoryStore::new()), "name"),
    ] {
        assert_eq!(builder.build().unwrap_err().setting(), setting);
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_can_have_its_own_settings() {
    let layer = quick().max_body(1).build().unwrap();
    let with = |cap| {
        let own = DeadLetterLayer::overriding(move |letters| letters.max_body(cap));
        extended(put(TestBody::full("tea")), own)
    };
    assert_eq!(letter(&layer, &keep(&layer, with(3), 503).await).await.body(), "tea");
    let error = layer.layer(Mock::new([200])).oneshot(with(0)).await.unwrap_err();
    assert_eq!((error.kind(), total(&layer).await), (ErrorKind::Config, 1));
}

#[tokio::test(start_paused = true)]
async fn the_longest_times_do_not_overflow() {
    let layer = quick().lease(Duration::MAX).body_timeout(Duration::MAX).build().unwrap();
    keep(&layer, put(TestBody::full("tea")), 503).await;
    assert_eq!(pass(&layer, &Mock::new([200])).await.delivered, 1);
}
