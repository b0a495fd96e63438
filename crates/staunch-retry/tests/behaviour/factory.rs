use crate::{around, gave_up, steady};
use staunch_core::{ErrorKind, GiveUp, TimeLimit, deadline};
use staunch_mock::*;
use staunch_retry::BodyFactory;
use std::future::pending;
use std::io;
use std::sync::mpsc;
use tokio::time::Instant;

fn file() -> TestBody {
    TestBody::chunks(["far ", "over ", "the cap"])
}

fn reopening() -> BodyFactory {
    BodyFactory::new(|| async { io::Result::Ok(file()) })
}

#[tokio::test(start_paused = true)]
async fn a_body_over_the_cap_is_opened_again_for_each_retry_and_no_more() {
    let (tell, opened) = mpsc::channel();
    let factory = BodyFactory::new(move || {
        tell.send(()).unwrap();
        async { io::Result::Ok(file()) }
    });
    let script = [503.into(), Reply::status(503).reading(1), 200.into()];
    let (service, mock) = around(steady().max_replay(2), script);
    assert_eq!(send(&service, extended(put(file()), factory)).await.unwrap().status(), 200);
    let bodies: Vec<_> = mock.calls().iter().map(|call| call.body.text().to_owned()).collect();
    assert_eq!(bodies, ["far over the cap", "far ", "far over the cap"]);
    assert_eq!(opened.try_iter().count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_factory_does_not_make_a_post_safe() {
    let (service, _) = around(steady(), [503]);
    let response = send(&service, extended(post(), reopening())).await.unwrap();
    assert_eq!(gave_up(&response), Some(GiveUp::Unsafe));
}

#[tokio::test(start_paused = true)]
async fn a_factory_that_fails_gives_the_caller_its_error() {
    let factory = BodyFactory::new(|| async { Err::<TestBody, _>(io::Error::other("gone")) });
    let (service, mock) = around(steady(), [503]);
    let error = send(&service, extended(put(file()), factory)).await.unwrap_err();
    assert_eq!((error.gave_up(), mock.count()), (Some(GiveUp::Hook), 1));
    assert_eq!(error.find::<io::Error>().unwrap().to_string(), "gone");
}

#[tokio::test(start_paused = true)]
async fn a_factory_that_hangs_is_bound_by_the_deadline() {
    let factory = BodyFactory::new(pending::<io::Result<TestBody>>);
    let (service, _) = around(steady(), [503]);
    let call = send(&service, extended(put(file()), factory));
    let (result, took) = timed(deadline::until(Instant::now() + secs(5), call)).await;
    assert_eq!((result.unwrap_err().limit(), took), (Some(TimeLimit::Deadline), secs(5)));
}

#[tokio::test(start_paused = true)]
async fn a_reopened_body_that_fails_is_not_opened_again() {
    let factory = BodyFactory::new(|| async {
        let (feed, body) = TestBody::channel();
        feed.fail();
        io::Result::Ok(body)
    });
    let (service, mock) = around(steady(), [503]);
    let error = send(&service, extended(put(file()), factory)).await.unwrap_err();
    assert_eq!(error.find().map(io::Error::kind), Some(io::ErrorKind::BrokenPipe));
    assert_eq!(mock.count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_factory_of_the_wrong_body_type_is_an_error_that_names_both_types() {
    let factory = BodyFactory::new(|| async { io::Result::Ok(String::new()) });
    let (service, mock) = around(steady(), [503]);
    let error = send(&service, extended(put(file()), factory)).await.unwrap_err();
    assert_eq!((error.kind(), mock.count()), (ErrorKind::Config, 1));
    assert!(
        ["String", "TestBody"].iter().all(|name| format!("{error:#}").contains(name)),
        "{error:#}"
    );
}
