//! Retry, circuit breaker, timeout and bulkhead around a plain TCP exchange, with its own error type.
//!
//! `cargo run --example retry_any_future`

use staunch::{
    BoxError, BulkheadLayer, CircuitBreakerLayer, CircuitState, RetryLayer, TimeoutLayer,
};
use std::io;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(moody_server(listener));

    let bulkhead = BulkheadLayer::new(8);
    let retry = RetryLayer::builder().on_event(|event| println!("{}", event.kind())).build()?;
    let breaker = CircuitBreakerLayer::builder().consecutive_failures(3).build()?;
    let timeout = TimeoutLayer::new(Duration::from_secs(1));

    // The closures borrow, and every layer hands back the function's own `io::Error`.
    let attempt = || breaker.run(|| timeout.run(|| read_greeting(&address)));
    let greet = || bulkhead.run(|| retry.run(attempt));

    let greeting: io::Result<String> = greet().await;
    println!("the server says: {greeting:?}");
    assert_eq!(greeting?, "hello");

    // The server has gone. Three failures open the circuit, and its refusal is not retried.
    let error = greet().await.err().ok_or("a server that has gone answered")?;
    println!("and then: {error}");
    assert_eq!(breaker.handle().status().state, CircuitState::Open);
    Ok(())
}

async fn read_greeting(address: &SocketAddr) -> io::Result<String> {
    let mut greeting = [0; 5];
    TcpStream::connect(address).await?.read_exact(&mut greeting).await?;
    Ok(String::from_utf8_lossy(&greeting).into_owned())
}

/// Hangs up on its first caller, ignores the second, greets the third, and goes.
async fn moody_server(listener: TcpListener) -> io::Result<()> {
    drop(listener.accept().await?);
    let _ignored = listener.accept().await?;
    let (mut third, _) = listener.accept().await?;
    drop(listener);
    third.write_all(b"hello").await
}
