//! Processes are killed under load.

use crate::harness::*;
use http::Request;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpSocket;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

/// Eight clients that ask again and again, and the status of each answer: 0 for none.
struct Load {
    statuses: Arc<Mutex<Vec<u16>>>,
    _clients: JoinSet<()>,
}

impl Load {
    fn on(url: &str) -> Self {
        let statuses = Arc::new(Mutex::new(Vec::new()));
        let clients = (0..8).map(|_| {
            let (client, url, statuses) = (client(), url.to_owned(), statuses.clone());
            async move {
                loop {
                    let status =
                        send(&client, get(&url)).await.map_or(0, |answer| answer.status().as_u16());
                    statuses.lock().unwrap().push(status);
                    sleep(Duration::from_millis(5)).await;
                }
            }
        });
        Self { _clients: clients.collect(), statuses }
    }

    fn statuses(&self) -> Vec<u16> {
        self.statuses.lock().unwrap().clone()
    }

    async fn until_fifty_in_a_row(&self, status: u16) {
        until(async || self.statuses().ends_with(&[status; 50])).await;
    }
}

/// A port that stays ours while its service is down. Only Linux lets the service bind it too.
fn reserve() -> (SocketAddr, Option<TcpSocket>) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    (socket.local_addr().unwrap(), cfg!(target_os = "linux").then_some(socket))
}

#[tokio::test]
async fn an_upstream_is_killed_and_restarted_under_load() {
    let ((steady, _one), (mortal, _other)) = (reserve(), reserve());
    let (_steady, victim) = (Process::service(steady), Process::service(mortal));
    // Every setting is the default.
    let gateway = Process::gateway(&(route("/steady", steady, "") + &route("/mortal", mortal, "")));
    let (steady_load, mortal_load) =
        (Load::on(&gateway.url("/steady")), Load::on(&gateway.url("/mortal")));
    mortal_load.until_fifty_in_a_row(200).await;

    drop(victim);
    mortal_load.until_fifty_in_a_row(503).await;
    // At once: the refusal is the open circuit's own, and no attempt or backoff lies behind it.
    let retries = async || {
        let page = gateway.get("/metrics").await.into_body();
        assert!(
            page.contains(r#"gateway_circuit_state{route="/mortal",state="open"} 1"#),
            "{page}"
        );
        page.lines()
            .find(|line| line.starts_with(r#"gateway_retries_total{route="/mortal""#))
            .unwrap()
            .to_owned()
    };
    let (before, refusal) = (retries().await, gateway.get("/mortal").await);
    assert!(
        refusal.status() == 503 && refusal.headers().contains_key("retry-after"),
        "{refusal:?}"
    );
    assert!(refusal.body().contains("recovering from failures"), "{refusal:?}");
    assert_eq!(retries().await, before);

    let (served, restarted) = (steady_load.statuses().len(), Instant::now());
    let _reborn = Process::service(mortal);
    timeout(Duration::from_secs(10), mortal_load.until_fifty_in_a_row(200))
        .await
        .expect("recovery within 10 s");
    println!("recovered {:?} after the restart", restarted.elapsed());

    let statuses = steady_load.statuses();
    assert!(
        statuses.len() > served && statuses.iter().all(|&status| status == 200),
        "{statuses:?}"
    );
    assert!(mortal_load.statuses().iter().all(|status| matches!(status, 200 | 502 | 503)));
}

#[tokio::test]
async fn sigterm_under_load_loses_no_accepted_request() {
    let (service, download) = (Process::service(([127, 0, 0, 1], 0).into()), Manual::new().await);
    let routes = route("/", service.addr, "") + &route("/download", download.addr(), "");
    let mut gateway = Process::gateway(&format!("shutdown.grace = '300ms'\n{routes}"));
    let mut reader = gateway.connect("GET /download HTTP/1.1\r\nHost: a\r\n\r\n").await;
    let (mut writer, _) = download.accept().await;
    writer.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\nhalf").await.unwrap();
    read_through(&mut reader, "half").await;

    // Each client posts until it is told to go away. Any broken exchange fails the test.
    let served = Arc::new(AtomicUsize::new(0));
    let clients = JoinSet::from_iter((0..32).map(|number| {
        let mut client =
            hyper_util::client::legacy::Client::builder(hyper_util::rt::TokioExecutor::new());
        // It sends again only a request that a closing connection handed back unwritten.
        let client = client.http2_only(number % 4 == 0).build_http();
        let (url, served) = (gateway.url("/slow"), served.clone());
        async move {
            loop {
                let answer =
                    send(&client, Request::post(&url).body(String::new()).unwrap()).await.unwrap();
                if answer.status() != 200 {
                    assert!(
                        answer.status() == 503 && answer.headers().contains_key("retry-after"),
                        "{answer:?}"
                    );
                    break;
                }
                served.fetch_add(1, SeqCst);
            }
        }
    }));
    until(async || served.load(SeqCst) > 100).await;
    gateway.terminate();
    soon(clients.join_all()).await;

    pass(&mut writer, &mut reader, "rest").await;
    assert_eq!(gateway.exit_code().await, Some(0));
    // Every request that reached the service had its answer delivered.
    let seen: serde_json::Value = serde_json::from_str(service.get("/").await.body()).unwrap();
    assert_eq!(seen["count"], served.load(SeqCst) + 1);
}
