use crate::harness::*;
use base64::prelude::*;
use staunch_tests::{FaultServer, Reply};

#[tokio::test]
async fn the_longest_prefix_wins_on_segment_boundaries() {
    let (short, long) = (upstream("short"), upstream("long"));
    let gateway =
        Process::gateway(&(route("/a", short.addr(), "") + &route("/a/b/", long.addr(), "")));
    for (path, body) in
        [("/a", "short"), ("/a/bc", "short"), ("/a/b", "long"), ("/a/b/c?d", "long")]
    {
        assert_eq!(gateway.get(path).await.body(), body, "{path}");
    }
    for path in ["/", "/ab", "/A", "/b/a"] {
        assert_eq!(gateway.get(path).await.status(), 404, "{path}");
    }
}

#[tokio::test]
async fn a_prefix_can_be_stripped_and_a_base_added() {
    let server = upstream("");
    let based = format!(
        "[[route]]\nprefix = '/b'\nupstream = '{}'\nstrip_prefix = true",
        server.uri("/v1/")
    );
    let gateway = Process::gateway(&(route("/a", server.addr(), "strip_prefix = true") + &based));
    for (path, sent) in [
        ("/a", "/"),
        ("/a?q=/../1", "/?q=/../1"),
        ("/a/x%2Fy/.well-known/...", "/x%2Fy/.well-known/..."),
        ("/b", "/v1"),
        ("/b/x;y=1?z", "/v1/x;y=1?z"),
    ] {
        assert_eq!(gateway.get(path).await.status(), 200, "{path}");
        assert_eq!(server.requests().pop().unwrap().uri, sent);
    }
}

#[tokio::test]
async fn no_spelling_of_a_path_leaves_its_route() {
    let server = upstream("");
    let gateway =
        Process::gateway(&(route("/", server.addr(), "") + &route("/admin", server.addr(), "")));
    let paths = r"/a/../admin /a/.. /./admin /a/%2e%2e/admin /a/.%2E/admin /a/..%2fadmin /a%2F..%2Fadmin
        /a/..\admin /a/..%5cadmin /a/%252e%252e/admin /a/..;x/admin /a/..%00/admin /a/..%20/admin
        /a/%2525252e //admin /%61dmin /admin%2fx /admin\x /admin;x/y /ADMIN /a;x%2fy /admin%3f";
    for path in paths.split_whitespace() {
        let answer = gateway
            .raw(&format!("GET {path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n"))
            .await;
        assert!(answer.starts_with("HTTP/1.1 400"), "{path}: {answer}");
    }
    assert!(server.requests().is_empty());
}

#[tokio::test]
async fn a_request_never_chooses_its_upstream() {
    let (server, other) = (upstream("ours"), upstream("other"));
    let gateway = Process::gateway(&route("/", server.addr(), ""));
    for (start, expected) in [
        (format!("GET {}", other.uri("/x")), "ours"),
        (format!("GET //{}/x", other.addr()), "ours"),
        (format!("CONNECT {}", other.addr()), "501"),
        ("OPTIONS *".to_owned(), "404"),
    ] {
        let answer =
            gateway.raw(&format!("{start} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n")).await;
        assert!(answer.contains(expected), "{start}: {answer}");
    }
    assert_eq!(other.connections(), 0);
}

#[tokio::test]
async fn an_https_upstream_needs_a_trusted_certificate() {
    let (server, stranger) =
        (FaultServer::start_tls([Reply::ok()]), FaultServer::start_tls([Reply::ok()]));
    let der = BASE64_STANDARD.encode(server.certificate().unwrap());
    let ca = file(format!("-----BEGIN CERTIFICATE-----\n{der}\n-----END CERTIFICATE-----\n"));
    let route = |prefix, to: &FaultServer, http2| {
        let (uri, ca) = (to.uri(""), ca.path().display());
        format!(
            "[[route]]\nprefix = '{prefix}'\nupstream = '{uri}'\nca_file = '{ca}'\nhttp2 = {http2}\n"
        )
    };
    let routes =
        [route("/1", &server, false), route("/2", &server, true), route("/3", &stranger, false)];
    let gateway = Process::gateway(&routes.concat());
    for (path, status) in [("/1", 200), ("/2", 200), ("/3", 502)] {
        assert_eq!(gateway.get(path).await.status(), status, "{path}");
    }
    let versions: Vec<_> = server.requests().iter().map(|request| request.version).collect();
    assert_eq!(versions, [http::Version::HTTP_11, http::Version::HTTP_2]);
}
