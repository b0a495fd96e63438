use crate::{around, one_a_second, passes};
use http::{HeaderName, HeaderValue};
use staunch_core::ErrorKind;
use staunch_mock::*;
use staunch_rate_limit::RateLimitBuilder;
use std::net::{IpAddr, SocketAddr};
use tower::Layer;

const LIST: &str = "x-forwarded-for";

fn behind_proxies() -> RateLimitBuilder {
    one_a_second().per_peer().trust_proxies(["10.0.0.0/8", "::1"])
}

/// The key of a request from `socket` that has these lines of `header`.
async fn key_of(
    builder: RateLimitBuilder,
    socket: &str,
    header: &'static str,
    lines: &[impl AsRef<[u8]>],
) -> String {
    let layer = builder.build().unwrap();
    let mut request = extended(get(), SocketAddr::new(socket.parse().unwrap(), 4711));
    for line in lines {
        request.headers_mut().append(header, HeaderValue::from_bytes(line.as_ref()).unwrap());
    }
    assert!(passes(&layer.layer(Mock::new([200])), request).await);
    layer.handle().statuses()[0].key.as_ref().unwrap().as_str().to_owned()
}

#[tokio::test(start_paused = true)]
async fn a_peer_is_an_ipv4_address_or_an_ipv6_subscriber_on_any_port() {
    let (service, _) = around(one_a_second().per_peer());
    for (socket, expected) in [
        ("192.0.2.1:1", true),
        ("192.0.2.1:2", false),
        ("[::ffff:192.0.2.1]:3", false),
        ("192.0.2.2:1", true),
        ("[2001:db8::1]:1", true),
        ("[2001:db8::2]:1", false),
        ("[2001:db8:0:1::1]:1", true),
    ] {
        let request = extended(get(), socket.parse::<SocketAddr>().unwrap());
        assert_eq!(passes(&service, request).await, expected, "{socket}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_with_no_address_fails_and_says_what_is_missing() {
    let (service, mock) = around(one_a_second().per_peer());
    let error = send(&service, get()).await.unwrap_err();
    assert_eq!((error.kind(), mock.count()), (ErrorKind::Config, 0));
    assert!(format!("{error:?}").contains("into_make_service_with_connect_info"), "{error:?}");
}

#[tokio::test(start_paused = true)]
async fn only_a_named_proxy_is_believed_and_only_in_the_named_header() {
    let claim = ["192.0.2.9"];
    assert_eq!(key_of(one_a_second().per_peer(), "10.0.0.1", LIST, &claim).await, "10.0.0.1");
    assert_eq!(key_of(behind_proxies(), "192.0.2.1", LIST, &claim).await, "192.0.2.1");
    assert_eq!(key_of(behind_proxies(), "10.0.0.1", "x-real-ip", &claim).await, "10.0.0.1");
    for proxy in ["10.0.0.1", "::ffff:10.0.0.1", "::1"] {
        assert_eq!(key_of(behind_proxies(), proxy, LIST, &claim).await, "192.0.2.9");
    }
}

#[tokio::test(start_paused = true)]
async fn the_peer_is_the_last_address_that_is_not_a_proxy() {
    for (lines, expected) in [
        (&["192.0.2.9, 192.0.2.1, 10.0.0.2"][..], "192.0.2.1"),
        (&["192.0.2.9", "192.0.2.1", "10.0.0.2"], "192.0.2.1"),
        (&["\"é, 192.0.2.1:80"], "192.0.2.1"),
        (&["[2001:db8::1]:80"], "2001:db8::/64"),
        (&["2001:db8::1"], "2001:db8::/64"),
        (&["192.0.2.9, unknown"], "10.0.0.1"),
        (&["10.0.0.3, 10.0.0.2"], "10.0.0.3"),
        (&[""], "10.0.0.1"),
        (&[], "10.0.0.1"),
    ] {
        assert_eq!(key_of(behind_proxies(), "10.0.0.1", LIST, lines).await, expected, "{lines:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn forwarded_is_read_as_rfc_7239_has_it_and_quoted_text_stays_text() {
    for (line, expected) in [
        ("for=192.0.2.9, proto=https;For=192.0.2.1;by=10.0.0.1", "192.0.2.1"),
        (r#"for="[2001:db8::1]:4711", for=10.0.0.2"#, "2001:db8::/64"),
        ("for=192.0.2.9, for=_hidden", "10.0.0.1"),
        ("for=192.0.2.9, proto=https", "10.0.0.1"),
        (r#"for=192.0.2.1;host="a,for=192.0.2.9""#, "192.0.2.1"),
        (r#"host="a;for=192.0.2.9;";for=192.0.2.1"#, "192.0.2.1"),
        (r#"for=192.0.2.1;host="a,for=192.0.2.9;\",for=192.0.2.8;\\""#, "192.0.2.1"),
        (r#"for="192.0.2.9, for=192.0.2.1"#, "192.0.2.1"),
    ] {
        let builder = behind_proxies().forwarded_header(HeaderName::from_static("forwarded"));
        assert_eq!(key_of(builder, "10.0.0.1", "forwarded", &[line]).await, expected, "{line}");
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_that_comes_before_the_proxys_entry_changes_the_peer() {
    let pieces: [&[u8]; 11] =
        [b"\"", b"\\", b",", b";", b"for=", b"10.0.0.2", b"192.0.2.9", b"[", b":", b" ", b"\xff"];
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..500 {
        let noise: Vec<u8> =
            (0..random.usize(..12)).flat_map(|_| pieces[random.usize(..11)]).copied().collect();
        for (header, entry) in [(LIST, ", 192.0.2.1"), ("forwarded", ", for=\"192.0.2.1\"")] {
            let builder = || behind_proxies().forwarded_header(HeaderName::from_static(header));
            let line = [&noise, entry.as_bytes()].concat();
            assert_eq!(key_of(builder(), "10.0.0.1", header, &[line]).await, "192.0.2.1");
            let alone = key_of(builder(), "10.0.0.1", header, &[&noise]).await;
            assert!(alone.parse::<IpAddr>().is_ok() || alone.ends_with("/64"), "{alone}");
        }
    }
}
