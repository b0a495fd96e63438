use crate::harness::*;
use tokio::io::AsyncReadExt;

#[tokio::test]
async fn a_large_head_is_refused() {
    let server = upstream("");
    let gateway =
        Process::gateway(&format!("limits.head_size = '2 KiB'\n{}", route("/", server.addr(), "")));
    assert_eq!(gateway.ask("GET", "/", &[("a", &"a".repeat(1500))]).await.status(), 200);
    assert_eq!(gateway.ask("GET", "/", &[("a", &"a".repeat(2500))]).await.status(), 431);
}

#[tokio::test]
async fn a_head_that_never_ends_gives_up_its_connection() {
    let server = upstream("done");
    let limits = "limits = { connections = 2, head_timeout = '400ms', idle_timeout = '400ms' }";
    let gateway = Process::gateway(&format!("{limits}\n{}", route("/", server.addr(), "")));
    let second_head = "GET / HTTP/1.1\r\nHost: a\r\n\r\nGET / HT";
    let mut streams = Vec::new();
    for start in
        ["", "PR", "GET / HTTP/1.1\r\nHost", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", second_head]
    {
        streams.push(gateway.connect(start).await);
    }
    assert_eq!(gateway.get("/").await.body(), "done");
    for mut stream in streams {
        // It ends, whether by a close or a reset.
        let _ = soon(stream.read_to_end(&mut Vec::new())).await;
    }
    assert_eq!(server.requests().len(), 2);
}

#[tokio::test]
async fn clients_that_stall_or_abandon_uploads_open_no_circuit() {
    let server = upstream("");
    let more = "client = { attempt_timeout.limit = '500ms', retry = false, circuit_breaker.consecutive_failures = 1 }";
    let gateway = Process::gateway(&route("/", server.addr(), more));
    let upload = "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\npart";
    let abandoned = gateway.connect(upload).await;
    until(async || server.connections() == 1).await;
    drop(abandoned);
    let answer = read_through(&mut gateway.connect(upload).await, "\r\n").await;
    assert!(answer.contains("504"), "{answer}");
    assert_eq!(gateway.get("/").await.status(), 200);
}
