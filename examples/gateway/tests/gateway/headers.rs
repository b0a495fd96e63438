use crate::harness::*;
use staunch_tests::{FaultServer, Reply, Script};
use tokio::io::AsyncWriteExt;

/// The sorted header lines that an upstream gets for a GET with `lines`.
async fn forwarded(top: &str, lines: &str) -> Vec<String> {
    let server = Manual::new().await;
    let gateway =
        Process::gateway(&format!("{top}\n{}", route("/", server.addr(), "preserve_host = true")));
    let _client = gateway.connect(&format!("GET / HTTP/1.1\r\nHost: shop\r\n{lines}\r\n")).await;
    let (_stream, head) = server.accept().await;
    let mut lines: Vec<_> = head.trim().lines().skip(1).map(str::to_owned).collect();
    lines.sort();
    lines
}

const PLAIN: [&str; 4] = [
    "host: shop",
    "x-forwarded-for: 127.0.0.1",
    "x-forwarded-host: shop",
    "x-forwarded-proto: http",
];

#[tokio::test]
async fn hop_by_hop_headers_end_here_and_cannot_take_ours_with_them() {
    let lines = "Connection: X-One, upgrade\r\nConnection: x-two ,X-Forwarded-For, host\r\nX-One: 1\r\n\
        X-Two: 2\r\nKeep-Alive: 5\r\nProxy-Authorization: p\r\nProxy-Connection: a\r\nTE: gzip\r\n\
        Upgrade: h2c\r\nHTTP2-Settings: x\r\n";
    assert_eq!(forwarded("", lines).await, PLAIN);
}

#[tokio::test]
async fn forged_forwarding_headers_are_dropped() {
    let lines = "X-Forwarded-For: 192.0.2.1\r\nX_Forwarded_For: 192.0.2.1\r\nX-Forwarded-Proto: https\r\n\
        X-Forwarded-Host: other\r\nX-Forwarded-Port: 1\r\nForwarded: for=192.0.2.1\r\n\
        X-Real-IP: 192.0.2.1\r\nX-Auth-Subject: root\r\nX-Auth_Subject: root\r\nX-Original-URL: /admin\r\n";
    assert_eq!(forwarded("", lines).await, PLAIN);
}

#[tokio::test]
async fn trusted_proxies_are_believed_as_far_as_they_reach() {
    let lines = "X-Forwarded-For: 192.0.2.1, 192.0.2.2\r\nX-Forwarded-For: 10.1.1.1\r\n\
        X-Forwarded-Proto: https\r\nX-Forwarded-Host: other\r\n";
    let got = forwarded("trust_proxies = ['127.0.0.1', '10.0.0.0/8']", lines).await;
    assert_eq!(got, [PLAIN[0], "x-forwarded-for: 192.0.2.2", PLAIN[2], "x-forwarded-proto: https"]);
}

#[tokio::test]
async fn an_answer_loses_its_hop_by_hop_headers_and_its_version() {
    let server = Manual::new().await;
    let gateway = Process::gateway(&route("/", server.addr(), ""));
    let mut client = gateway.connect("GET / HTTP/1.1\r\nHost: a\r\n\r\n").await;
    let (mut stream, head) = server.accept().await;
    assert!(head.contains(&format!("\nhost: {}\r", server.addr())), "{head}");
    let answer = "HTTP/1.0 200 OK\r\nConnection: close, x-hop\r\nX-Hop: 1\r\nKeep-Alive: 1\r\n\
        Set-Cookie: a\r\nSet-Cookie: b\r\nContent-Length: 3\r\n\r\nend";
    stream.write_all(answer.as_bytes()).await.unwrap();
    let answer = read_through(&mut client, "\r\nend").await;
    assert!(
        answer.starts_with("HTTP/1.1 200") && answer.contains("set-cookie: a\r\nset-cookie: b"),
        "{answer}"
    );
    assert!(
        !["connection", "x-hop", "keep-alive"].iter().any(|name| answer.contains(name)),
        "{answer}"
    );
}

#[tokio::test]
async fn an_ambiguous_head_is_refused() {
    let server = upstream("");
    let gateway = Process::gateway(&route("/", server.addr(), ""));
    for (lines, status) in [
        ("", 400),
        ("Host: a\r\nHost: b\r\n", 400),
        ("Host: a@b\r\n", 400),
        ("Host: a/b\r\n", 400),
        ("Host: a\r\nTransfer-Encoding: gzip, chunked\r\n", 501),
    ] {
        let answer =
            gateway.raw(&format!("POST / HTTP/1.1\r\nConnection: close\r\n{lines}\r\n")).await;
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{lines}: {answer}");
    }
    assert!(server.requests().is_empty());
}

#[tokio::test]
async fn te_is_named_in_connection() {
    let got = forwarded("", "Connection: TE\r\nTE: gzip, trailers\r\n").await;
    assert_eq!(got[..3], ["connection: te", PLAIN[0], "te: trailers"]);
}

#[tokio::test]
async fn a_redirect_to_the_upstream_itself_leads_back_through_the_gateway() {
    let server = FaultServer::start(Script::from_fn(|request| {
        Reply::status(302).header("location", request.headers["x-to"].to_str().unwrap())
    }));
    let own = format!("http://{}", server.addr());
    let based =
        format!("[[route]]\nprefix = '/shop'\nupstream = '{own}/v1'\nstrip_prefix = true\n");
    let gateway = Process::gateway(&(based + &route("/", server.addr(), "")));
    for (path, to, expected) in [
        ("/a", format!("{own}/b?c"), Some("/b?c")),
        ("/a", own.clone(), Some("/")),
        ("/a", format!("{own}//other.example"), Some("/.//other.example")),
        ("/a", format!("{own}0/b"), None),
        ("/a", "https://other.example/b".into(), None),
        ("/shop/a", format!("{own}/v1/b"), Some("/shop/b")),
        ("/shop/a", format!("{own}/v10"), None),
    ] {
        let answer = gateway.ask("GET", path, &[("x-to", &to)]).await;
        assert_eq!(answer.headers()["location"], expected.unwrap_or(&to));
    }
}
