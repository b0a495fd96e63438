//! The promises of idempotency and dead letters, across real processes that die.

#![allow(
    clippy::unwrap_used,
    reason = "clippy exempts tests, but not the functions that they call"
)]

mod killed;
mod replicas;

use http::Request;
use http_body_util::BodyExt;
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;
use staunch::DeadLetterLayer;
use staunch::store::Store;
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

fn spawn(store: impl AsRef<OsStr>, log: &Path) -> Process {
    let mut command = Command::new(env!("CARGO_BIN_EXE_payments"));
    Process(command.arg(store).arg(log).stdout(Stdio::piped()).spawn().unwrap())
}

/// A `payments` server, which gets SIGKILL when this is dropped.
struct Process(Child);

impl Process {
    fn caller(&mut self) -> Caller {
        let mut address = String::new();
        BufReader::new(self.0.stdout.as_mut().unwrap()).read_line(&mut address).unwrap();
        assert!(!address.is_empty(), "the server did not start");
        let client = Client::builder(TokioExecutor::new()).build_http();
        Caller { client, origin: format!("http://{}", address.trim()) }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[derive(Clone)]
struct Caller {
    client: Client<HttpConnector, String>,
    origin: String,
}

impl Caller {
    /// The status and body, if all of the answer came. The order is both the key and the body.
    async fn post(&self, path: &str, order: &str) -> Option<(u16, String)> {
        let request =
            Request::post(format!("{}{path}", self.origin)).header("idempotency-key", order);
        let (head, body) =
            self.client.request(request.body(order.into()).unwrap()).await.ok()?.into_parts();
        let body = body.collect().await.ok()?.to_bytes();
        Some((head.status.as_u16(), String::from_utf8(body.into()).unwrap()))
    }
}

/// The orders whose handler started. None may have started twice.
fn started(log: &Path) -> BTreeSet<String> {
    let mut orders = BTreeSet::new();
    for order in std::fs::read_to_string(log).unwrap().lines() {
        assert!(orders.insert(order.to_owned()), "{order} was started twice");
    }
    orders
}

/// Checks that each letter, given by its id and body, is in `store`.
async fn assert_kept(store: impl Store, letters: &[(String, String)]) {
    let handle =
        DeadLetterLayer::builder().name("dead_letter").store(store).build().unwrap().handle();
    for (id, order) in letters {
        let letter = handle.get(id).await.unwrap().unwrap_or_else(|| panic!("{order} was lost"));
        assert_eq!(letter.body(), order);
    }
}
