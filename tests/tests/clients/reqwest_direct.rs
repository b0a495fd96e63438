//! What only `send_through` and `execute` do.

use crate::support::{client, eventually, ms, quick, stack, url};
use staunch::reqwest::{SendThrough, Stack};
use staunch::{Backoff, ErrorKind, GiveUp, RetryLayer, TimeoutLayer};
use staunch_tests::{ClosedPort, Fault, FaultServer, Reply};

#[tokio::test]
async fn layers_of_ones_own_choosing_work_in_a_spawned_task() {
    let server = FaultServer::start([Reply::status(503), Reply::ok()]);
    let retry = RetryLayer::builder().backoff(Backoff::fixed(ms(10))).build().unwrap();
    let stack = Stack::new((TimeoutLayer::new(ms(60_000)), retry));
    let request = client().get(url(&server, "/")).build().unwrap();
    let task = tokio::spawn(async move { stack.execute(&client(), request).await });
    assert_eq!(task.await.unwrap().unwrap().status(), 200);
}

#[tokio::test]
async fn an_error_counts_the_attempts_and_holds_reqwests_own() {
    let closed = ClosedPort::new();
    let error =
        client().get(closed.uri("/").to_string()).send_through(&stack(quick())).await.unwrap_err();
    assert_eq!(
        (error.kind(), error.attempts(), error.gave_up()),
        (ErrorKind::Inner, Some(4), Some(GiveUp::Exhausted))
    );
    assert!(error.downcast::<reqwest::Error>().unwrap().is_connect());
}

#[tokio::test]
async fn a_request_that_cannot_be_built_is_an_error_and_is_not_sent() {
    let server = FaultServer::start(Reply::ok());
    let request = client().get(url(&server, "/")).header("no spaces", "1");
    let error = request.send_through(&stack(quick())).await.unwrap_err();
    assert!(error.find::<reqwest::Error>().unwrap().is_builder());
    assert_eq!(server.connections(), 0);
}

#[tokio::test]
async fn an_errors_text_has_no_query_string_or_password() {
    let closed = ClosedPort::new();
    let request =
        client().get(format!("http://user:hunter2@{}/path?a=(b)&key=hunter2", closed.addr()));
    let error = request.send_through(&stack(quick())).await.unwrap_err();
    let text = format!("{error} {error:#} {error:?} {error:#?}");
    assert!(text.contains("/path") && !text.contains("hunter2"), "{text}");
}

/// Downloads ten bytes from a server that cuts its first answer after five, and then gives `rest`.
async fn download(rest: Reply) -> (FaultServer, reqwest::Result<String>) {
    let cut = Reply::ok()
        .header("etag", "\"v1\"")
        .header("content-length", "10")
        .body("01234")
        .then(Fault::Close);
    let server = FaultServer::start([cut, rest]);
    let stack = stack(quick().retry(|retry| retry.resume_downloads(true)));
    let response = client().get(url(&server, "/")).send_through(&stack).await.unwrap();
    (server, eventually(response.text()).await)
}

fn partial(etag: &str, range: &str) -> Reply {
    Reply::status(206).header("etag", etag).header("content-range", range).body("56789")
}

#[tokio::test]
async fn a_cut_download_goes_on_from_where_it_stopped() {
    let (server, text) = download(partial("\"v1\"", "bytes 5-9/10")).await;
    assert_eq!(text.unwrap(), "0123456789");
    let asked = &server.requests()[1].headers;
    assert_eq!(asked["range"], "bytes=5-");
    assert_eq!(asked["if-range"], "\"v1\"");
}

#[tokio::test]
async fn a_download_is_never_spliced_with_something_else() {
    let changed = Reply::ok().header("etag", "\"v2\"").body("abcdefghij");
    for rest in [changed, partial("\"v2\"", "bytes 5-9/10"), partial("\"v1\"", "bytes 4-8/10")] {
        let (server, text) = download(rest).await;
        let error = format!("{:#}", staunch::Error::new(text.unwrap_err()));
        assert!(error.contains("cannot be resumed"), "{error}");
        assert_eq!(server.requests().len(), 2);
    }
}
