use staunch_core::{BoxError, Error, ErrorKind, RequestHead};
use staunch_mock::{Wrapped, request};
use std::error::Error as _;
use std::io;

#[test]
fn an_error_never_nests() {
    let boxed = BoxError::from(Error::new(Error::new(io::Error::other("reset"))));
    assert!(Error::new(boxed).source().unwrap().is::<io::Error>());

    let refusal = Error::new(BoxError::from(Error::from(ErrorKind::CircuitOpen)));
    assert_eq!(refusal.kind(), ErrorKind::CircuitOpen);
    assert!(refusal.source().is_none());
}

#[test]
fn find_looks_through_sources_and_io_errors() {
    let error = Error::new(Wrapped::new(io::Error::other(std::fmt::Error)));
    assert!(error.find::<std::fmt::Error>().is_some());
    assert!(error.find::<http::Error>().is_none());
}

#[test]
fn find_follows_32_causes() {
    for (depth, found) in [(32, true), (33, false)] {
        let root = BoxError::from(std::fmt::Error);
        let chain = (1..depth).fold(root, |cause, _| Wrapped::new(cause).into());
        assert_eq!(Error::new(chain).find::<std::fmt::Error>().is_some(), found);
    }
}

#[test]
fn an_error_prints_no_userinfo_or_query() {
    for text in [
        "error for url (https://ann:hunter2@a.test/path?token=hunter2)",
        "https://hunter2@a.test/",
        "\"http://a.test?hunter2\" and http://ann:p@hunter2@a.test",
        "GET a.test/path?token=hunter2 failed",
    ] {
        let error = Error::new(Wrapped::new(io::Error::other(text)));
        let printed = format!("{error} {error:#} {error:?} {error:#?}");
        assert!(printed.contains("a.test") && !printed.contains("hunter2"), "{printed}");
    }
}

#[test]
fn a_request_head_prints_no_secret() {
    let request =
        request("GET", "http://ann:hunter2@a.test/path?hunter2", &[("cookie", "hunter2")]);
    let printed = format!("{:?}", RequestHead::from(&request));
    assert!(printed.contains("/path") && !printed.contains("hunter2"), "{printed}");
}
