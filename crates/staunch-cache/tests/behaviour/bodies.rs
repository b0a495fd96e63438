use crate::*;
use CacheStatus::{Hit, Miss};
use http_body_util::BodyExt;
use staunch_cache::CoalesceLayer;

#[tokio::test(start_paused = true)]
async fn bodies_keep_their_size_trailers_and_errors() {
    assert_body_is_kept(CacheLayer::new()).await;
    assert_body_is_kept(CoalesceLayer::new()).await;
}

#[tokio::test(start_paused = true)]
async fn a_body_streams_to_the_caller_while_it_is_stored() {
    let (feed, body) = TestBody::channel();
    let (cache, _) = cached([fresh("").stream(body)]);
    let mut body = timed(send(&cache, get())).await.0.unwrap().into_body();
    feed.data("one");
    assert_eq!(timed(body.frame()).await.0.unwrap().unwrap().into_data().unwrap(), "one");
    feed.data("two");
    drop(feed);
    assert_eq!(read(body).await.text(), "two");
    assert_eq!(fetch(&cache, get()).await.seen(), (Hit, "onetwo"));
}

#[tokio::test(start_paused = true)]
async fn a_body_one_byte_over_the_cap_streams_intact_and_is_not_stored() {
    for (cap, second) in [(6, (Hit, "abcdef")), (5, (Miss, "new"))] {
        for body in [TestBody::full("abcdef"), TestBody::chunks(["abc", "de", "f"])] {
            let (cache, _) =
                built(CacheLayer::builder().max_body(cap), [fresh("").stream(body), fresh("new")]);
            assert_eq!(fetch(&cache, get()).await.text, "abcdef");
            assert_eq!(fetch(&cache, get()).await.seen(), second);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_event_stream_is_not_stored() {
    let (cache, _) =
        cached([fresh("data: 1\n\n").header("content-type", "text/event-stream; charset=utf-8")]);
    for _ in 0..2 {
        assert_eq!(fetch(&cache, get()).await.seen(), (Miss, "data: 1\n\n"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_that_fails_falls_short_or_is_dropped_is_not_stored() {
    let (feed, failing) = TestBody::channel();
    feed.data("ab");
    feed.fail();
    let short = fresh("").header("content-length", "3").stream(TestBody::chunks(["ab"]));
    let (cache, _) = cached([
        fresh("").stream(failing),
        short,
        fresh("").stream(TestBody::stalled("ab")),
        fresh("new"),
    ]);
    assert!(read(send(&cache, get()).await.unwrap().into_body()).await.error.is_some());
    assert_eq!(fetch(&cache, get()).await.seen(), (Miss, "ab"));
    send(&cache, get()).await.unwrap().into_body().frame().await.unwrap().unwrap();
    assert_eq!(fetch(&cache, get()).await.seen(), (Miss, "new"));
}

async fn assert_trailers_are_kept(head: Reply) {
    let (feed, body) = TestBody::channel();
    feed.data("hello");
    feed.trailer("x-sum", "5");
    let (cache, mock) = cached([head.stream(body)]);
    for _ in 0..2 {
        let body = read(send(&cache, get()).await.unwrap().into_body()).await;
        assert_eq!((body.text(), mock.count()), ("hello", 1));
        assert_eq!(body.trailers["x-sum"], "5");
    }
}

#[tokio::test(start_paused = true)]
async fn a_hit_has_the_trailers() {
    assert_trailers_are_kept(fresh("")).await;
}

#[tokio::test(start_paused = true)]
async fn a_hit_has_the_trailers_of_a_body_of_stated_length() {
    assert_trailers_are_kept(fresh("").header("content-length", "5")).await;
}
