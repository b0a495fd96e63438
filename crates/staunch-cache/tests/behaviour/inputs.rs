use crate::*;
use http::{HeaderValue, StatusCode};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use staunch_cache::CoalesceLayer;
use std::convert::Infallible;
use std::time::Duration;

const NAMES: &[&str] = &[
    "cache-control",
    "cache-control",
    "cache-control",
    "age",
    "date",
    "expires",
    "last-modified",
    "etag",
    "vary",
    "range",
    "if-range",
    "if-none-match",
    "if-modified-since",
    "content-length",
    "connection",
    "location",
    "content-location",
    "host",
    "pragma",
    "content-type",
    "accept-language",
];
const PIECES: &[&[u8]] = &[
    b"max-age=",
    b"max-age=60,",
    b"s-maxage=",
    b"max-stale",
    b"min-fresh=",
    b"stale-while-revalidate=",
    b"stale-if-error=",
    b"public,",
    b"bytes=",
    b"0",
    b"3",
    b"18446744073709551615",
    b"99999999999999999999999",
    b"-",
    b"=",
    b",",
    b"\"",
    b"\\",
    b" ",
    b"*",
    b"W/",
    b"/",
    b"://",
    b"\xff",
    b"Thu, 01 Jan 1970 00:00:00 GMT",
    b"Fri, 31 Dec 9999 23:59:59 GMT",
];

fn headers() -> impl Strategy<Value = HeaderMap> {
    vec((select(NAMES), vec(select(PIECES), 0..4)), 0..6).prop_map(|fields| {
        let field = |(name, pieces): (&str, Vec<&[u8]>)| {
            (
                name.parse::<http::HeaderName>().unwrap(),
                HeaderValue::from_bytes(&pieces.concat()).unwrap(),
            )
        };
        fields.into_iter().map(field).collect()
    })
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn no_header_value_panics_or_fails_a_request(
        answers in vec((select(&[200, 200, 304, 503][..]), headers()), 3),
        requests in vec((select(&["GET", "GET", "GET", "HEAD", "POST"][..]), headers()), 5),
        forever: bool,
    ) {
        paused(async {
            let answers = std::sync::Arc::new(std::sync::Mutex::new(answers.into_iter().cycle()));
            let upstream = tower::service_fn(move |_: Request<TestBody>| {
                let (status, headers) = answers.lock().unwrap().next().unwrap();
                let mut response = Response::new(TestBody::full("hello"));
                *response.status_mut() = StatusCode::from_u16(status).unwrap();
                *response.headers_mut() = headers;
                async { Ok::<_, Infallible>(response) }
            });
            let mut builder = CacheLayer::builder();
            if forever {
                builder = builder.force_lifetime(Duration::MAX).stale_on_error(Duration::MAX);
            }
            let cache = builder.build().unwrap().layer(CoalesceLayer::new().layer(upstream));
            for (method, headers) in requests {
                let mut request = request(method, URL, &[]);
                *request.headers_mut() = headers;
                assert!("hello".contains(&fetch(&cache, request).await.text));
                tokio::time::sleep(secs(2)).await;
            }
        });
    }
}
