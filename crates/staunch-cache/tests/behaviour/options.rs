use crate::*;
use CacheStatus::{Hit, Miss};
use staunch_cache::CoalesceLayer;
use staunch_core::{ErrorKind, EventKind};
use tokio::time::sleep;

fn asking(
    change: impl Fn(CacheBuilder) -> CacheBuilder + Send + Sync + 'static,
) -> Request<TestBody> {
    extended(get(), CacheLayer::overriding(change))
}

#[tokio::test(start_paused = true)]
async fn a_bypass_leaves_the_entry_and_a_refresh_replaces_it() {
    let (cache, mock) =
        cached(["one", "two", "three"].map(|body| fresh(body).header("etag", "\"1\"")));
    fetch(&cache, get()).await;
    assert_eq!(fetch(&cache, asking(|cache| cache.enabled(false))).await.text, "two");
    assert_eq!(fetch(&cache, get()).await.seen(), (Hit, "one"));
    assert_eq!(fetch(&cache, asking(|cache| cache.refresh(true))).await.seen(), (Miss, "three"));
    assert_eq!(fetch(&cache, get()).await.seen(), (Hit, "three"));
    assert_eq!(mock.sent("if-none-match"), ["", "", ""]);
}

#[tokio::test(start_paused = true)]
async fn a_request_can_use_another_cache() {
    let ((cache, _), second) = (cached([fresh("usual"), fresh("other")]), CacheLayer::new());
    let other = CacheLayer::overriding(move |cache| cache.storage_of(&second));
    for status in [Miss, Hit] {
        assert_eq!(fetch(&cache, get()).await.seen(), (status, "usual"));
        assert_eq!(fetch(&cache, extended(get(), other.clone())).await.seen(), (status, "other"));
    }
}

#[tokio::test(start_paused = true)]
async fn an_override_of_the_store_is_refused_and_names_what_to_use() {
    let (cache, mock) = cached([fresh("x")]);
    let error =
        send(&cache, asking(|cache| cache.store(FaultyStore::default()))).await.unwrap_err();
    assert_eq!((error.kind(), mock.count()), (ErrorKind::Config, 0));
    assert!(format!("{error:#}").contains("storage_of"), "{error:#}");
}

#[tokio::test(start_paused = true)]
async fn a_cache_that_is_off_serves_only_requests_that_ask() {
    let (cache, _) =
        built(CacheLayer::builder().enabled(false), ["one", "two", "three"].map(fresh));
    assert_eq!(fetch(&cache, get()).await.cache, None);
    for status in [Miss, Hit] {
        assert_eq!(
            fetch(&cache, asking(|cache| cache.enabled(true))).await.seen(),
            (status, "two")
        );
    }
    assert_eq!(fetch(&cache, get()).await.text, "three");
}

#[tokio::test(start_paused = true)]
async fn a_fixed_lifetime_overrules_the_headers_but_keeps_no_failure() {
    for control in ["no-store", "no-cache", "max-age=1", "max-age=9999"] {
        let script = [500.into(), reply(control, "old"), fresh("new")];
        let (cache, _) = built(CacheLayer::builder().force_lifetime(secs(300)), script);
        fetch(&cache, get()).await;
        for (wait, seen) in [(0, (Miss, "old")), (299, (Hit, "old")), (1, (Miss, "new"))] {
            sleep(secs(wait)).await;
            assert_eq!(fetch(&cache, get()).await.seen(), seen, "{control}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn only_a_private_cache_stores_private_and_authorized_answers() {
    for (private, second) in [(false, Miss), (true, Hit)] {
        for (control, name) in [("private, max-age=60", "cookie"), ("max-age=60", "authorization")]
        {
            let (cache, _) = built(CacheLayer::builder().private(private), [reply(control, "x")]);
            fetch(&cache, with(&[(name, "ann")])).await;
            assert_eq!(fetch(&cache, with(&[(name, "ann")])).await.cache, Some(second));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn each_lookup_is_an_event_that_holds_no_credential() {
    let events = Events::default();
    let script = [fresh("x").header("etag", "\"1\""), 304.into(), 503.into()];
    let (cache, _) =
        built(CacheLayer::builder().stale_on_error(secs(60)).on_event(events.listener()), script);
    for wait in [0, 0, 60, 60] {
        sleep(secs(wait)).await;
        fetch(&cache, with(&[("cookie", "hunter2")])).await;
    }
    let kinds: Vec<_> = events.all().iter().map(|seen| seen.kind).collect();
    assert!(
        matches!(
            kinds[..],
            [
                EventKind::CacheMiss,
                EventKind::CacheHit,
                EventKind::CacheRevalidated,
                EventKind::CacheStale
            ]
        ),
        "{kinds:?}"
    );
    assert!(events.all().iter().all(|seen| !seen.debug.contains("hunter2")));
}

#[test]
fn a_zero_setting_is_an_error_that_names_it() {
    let (cache, coalesce) = (CacheLayer::builder, CoalesceLayer::builder);
    for (error, setting) in [
        (cache().force_lifetime(ms(0)).build().unwrap_err(), "force_lifetime"),
        (cache().stale_on_error(ms(0)).build().unwrap_err(), "stale_on_error"),
        (cache().max_body(0).build().unwrap_err(), "max_body"),
        (coalesce().max_body(0).build().unwrap_err(), "max_body"),
        (coalesce().body_timeout(ms(0)).build().unwrap_err(), "body_timeout"),
        (coalesce().max_keys(0).build().unwrap_err(), "max_keys"),
    ] {
        assert_eq!(error.setting(), setting);
    }
}

#[tokio::test(start_paused = true)]
async fn a_wrong_override_fails_its_request_unsent() {
    let (cache, mock) = cached([fresh("x")]);
    let error = send(&cache, asking(|cache| cache.max_body(0))).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Config);
    let wrong = extended(get(), CoalesceLayer::overriding(|coalesce| coalesce.max_keys(0)));
    let error = send(&CoalesceLayer::new().layer(mock.clone()), wrong).await.unwrap_err();
    assert_eq!((error.kind(), mock.count()), (ErrorKind::Config, 0));
}
