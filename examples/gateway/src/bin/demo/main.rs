//! Starts the gateway with two small services, all on loopback.
//!
//! `gateway-demo service ADDRESS` runs one such service alone.

mod service;

use staunch::BoxError;
use std::net::TcpListener;
use std::process::ExitCode;

const CONFIG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/gateway.toml");

const TOUR: &str = "\
Try these, and stop with Ctrl-C:
  curl -i localhost:8080/users/42        the request, as the service saw it
  curl -i localhost:8080/users/cached    the same count for 10 s
  curl -i localhost:8080/orders/flaky    fails every other time, and is retried
  curl -i localhost:8080/orders/down     always fails, so the fallback answers
  curl localhost:8080/metrics";

fn main() -> ExitCode {
    let words: Vec<_> = std::env::args().skip(1).collect();
    let result = match &words[..] {
        [] => demo(),
        [word, address] if word == "service" => alone(address),
        _ => Err("usage: gateway-demo [service ADDRESS]".into()),
    };
    result.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn demo() -> Result<(), BoxError> {
    for address in ["127.0.0.1:3001", "127.0.0.1:3002"] {
        let listener = bind(address)?;
        std::thread::spawn(|| service::run(listener).inspect_err(|error| eprintln!("{error}")));
    }
    println!("{TOUR}");
    gateway::run(CONFIG.as_ref(), gateway::Layers::All)
}

fn alone(address: &str) -> Result<(), BoxError> {
    let listener = bind(address)?;
    eprintln!("listening on {}", listener.local_addr()?);
    Ok(service::run(listener)?)
}

fn bind(address: &str) -> Result<TcpListener, String> {
    TcpListener::bind(address).map_err(|error| format!("cannot listen on {address}: {error}"))
}
