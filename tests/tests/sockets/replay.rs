//! Streaming uploads: replayed whole, or not at all.

use crate::support::*;
use axum::body::Body;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{HeaderMap, Method, Request};
use staunch::{Backoff, ClientLayer, GiveUp, RetryLayer};
use staunch_tests::{Fault, FaultServer, Reason, Reply};
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use tower::Layer;

over_both_protocols!(
    a_streamed_put_is_replayed_with_its_trailers,
    an_upload_cut_off_by_an_early_503_is_replayed_whole,
    an_upload_still_held_by_the_attempt_that_got_503_is_replayed_whole,
    an_upload_cut_off_by_a_reset_is_replayed_whole,
    a_body_is_replayed_up_to_the_cap_and_sent_once_beyond_it,
);

async fn a_streamed_put_is_replayed_with_its_trailers(protocol: Protocol) {
    let server = FaultServer::start([Reply::status(500), Reply::ok()]);
    let trailers = HeaderMap::from_iter([("checksum".parse().unwrap(), "abc".parse().unwrap())]);
    let (feed, body) = Feed::new();
    feed.data("one ");
    feed.data("two");
    feed.trailers(trailers.clone());
    let request = Request::put(server.uri("/")).header("trailer", "checksum").body(body).unwrap();

    assert_eq!(send(&quick_retry().layer(transport(protocol)), request).await.unwrap().status, 200);
    assert_eq!(server.requests().len(), 2);
    for seen in server.requests() {
        assert_eq!((&*seen.body, seen.trailers.as_ref()), (&b"one two"[..], Some(&trailers)));
    }
}

/// Meets an unfinished upload with `first`, and finishes the upload only once the retry has begun.
async fn assert_whole_replay_after(first: Reply, protocol: Protocol) {
    let server = FaultServer::start([first.delay(ms(50)), Reply::ok()]);
    let retry = RetryLayer::builder().backoff(Backoff::fixed(ms(50))).build().unwrap();
    let client = retry.layer(transport(protocol));
    let (feed, body) = Feed::new();
    feed.data("one ");
    let finish = async {
        server.wait_until(|seen| seen.len() == 2).await;
        feed.data("two");
        drop(feed);
    };

    let (answer, ()) =
        tokio::join!(send(&client, request(Method::PUT, server.uri("/"), body)), finish);
    assert_eq!(answer.unwrap().status, 200);
    let [first, second] = server.requests().try_into().unwrap();
    assert_eq!((&*second.body, second.complete), (&b"one two"[..], true));
    assert!(
        !first.complete || first.body == b"one two",
        "a truncated body looked whole: {first:?}"
    );
}

async fn an_upload_cut_off_by_an_early_503_is_replayed_whole(protocol: Protocol) {
    assert_whole_replay_after(Reply::status(503).ignore_upload(), protocol).await;
}

async fn an_upload_still_held_by_the_attempt_that_got_503_is_replayed_whole(protocol: Protocol) {
    assert_whole_replay_after(Reply::status(503).body("busy").early(), protocol).await;
}

async fn an_upload_cut_off_by_a_reset_is_replayed_whole(protocol: Protocol) {
    assert_whole_replay_after(Reply::fault(Fault::Reset).early(), protocol).await;
}

#[tokio::test]
async fn an_upload_on_a_refused_stream_is_replayed_whole() {
    let refused = Reply::fault(Fault::ResetStream(Reason::REFUSED_STREAM)).ignore_upload();
    assert_whole_replay_after(refused, Protocol::Http2).await;
}

async fn a_body_is_replayed_up_to_the_cap_and_sent_once_beyond_it(protocol: Protocol) {
    for (length, status, deliveries) in [(1 << 20, 200, 2), ((1 << 20) + 1, 503, 1)] {
        let server = FaultServer::start([Reply::status(503), Reply::ok()]);
        let data: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
        let (feed, body) = Feed::new();
        data.chunks(10_000).for_each(|chunk| feed.data(chunk.to_vec()));
        drop(feed);

        let client = quick_retry().layer(transport(protocol));
        let answer = send(&client, request(Method::PUT, server.uri("/"), body)).await.unwrap();
        assert_eq!((answer.status.as_u16(), server.requests().len()), (status, deliveries));
        assert!(server.requests().iter().all(|seen| seen.body == data));
    }
}

/// A view of one static buffer. The count of its `Arc` is how many chunks are being kept alive.
struct Chunk(#[expect(dead_code, reason = "held for its count")] Arc<()>);

const CHUNK: usize = 64 * 1024;

impl AsRef<[u8]> for Chunk {
    fn as_ref(&self) -> &[u8] {
        static ZEROS: [u8; CHUNK] = [0; CHUNK];
        &ZEROS
    }
}

#[tokio::test]
async fn a_gibibyte_upload_is_sent_once_in_flat_memory() {
    const TOTAL: usize = 1 << 30;
    let server = FaultServer::start(Reply::status(503).body("busy"));
    let (alive, most_alive) = (Arc::new(()), Arc::new(AtomicUsize::new(0)));
    let most = most_alive.clone();
    let chunks = stream::iter(0..TOTAL / CHUNK).map(move |_| {
        most.fetch_max(Arc::strong_count(&alive), Ordering::SeqCst);
        Ok::<_, Infallible>(Bytes::from_owner(Chunk(alive.clone())))
    });
    let client = ClientLayer::new().layer(transport(Protocol::Http1));

    let answer = send(&client, request(Method::PUT, server.uri("/"), Body::from_stream(chunks)))
        .await
        .unwrap();
    assert_eq!(answer.summary(), (503, "busy"));
    assert_eq!(answer.attempts.unwrap().gave_up(), Some(GiveUp::BodyTooLarge));
    let [seen] = server.requests().try_into().unwrap();
    assert_eq!((seen.body_len, seen.complete), (TOTAL as u64, true));
    assert!(most_alive.load(Ordering::SeqCst) * CHUNK <= 4 << 20);
    // Counting chunks would miss a copy of them.
    #[cfg(target_os = "linux")]
    assert!(peak_resident_bytes() < TOTAL / 4);
}

#[cfg(target_os = "linux")]
fn peak_resident_bytes() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    kib.unwrap().trim().parse::<usize>().unwrap() * 1024
}
