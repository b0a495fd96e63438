//! The throughput of a real hyper client on loopback, bare and behind `ClientLayer`.
//!
//! The client has one thread and the server another. Short rounds alternate, and the median of
//! their ratios is printed, so that drift in the machine's speed cancels.

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::server::conn::http1;
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioIo};
use staunch::{BoxError, ClientLayer};
use staunch_benches::Work;
use std::convert::Infallible;
use tokio::net::TcpListener;
use tokio::task::{JoinSet, LocalSet};
use tokio::time::Instant;
use tower::{Layer, Service, ServiceExt};

const CONNECTIONS: u32 = 16;
const CALLS: u32 = 200;
const ROUNDS: usize = 301;

#[tokio::main(flavor = "current_thread")]
async fn serve(listener: std::net::TcpListener) -> Result<(), BoxError> {
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let answer = async |_| Ok::<_, Infallible>(Response::new(Full::new(Bytes::from("ok"))));
    loop {
        let socket = TokioIo::new(listener.accept().await?.0);
        tokio::spawn(
            http1::Builder::new().serve_connection(socket, hyper::service::service_fn(answer)),
        );
    }
}

/// Requests a second, over one round.
async fn round<S, R>(client: &S, request: &Request<Full<Bytes>>) -> Result<f64, BoxError>
where
    S: Service<Request<Full<Bytes>>, Response = Response<R>, Error: Into<BoxError>>
        + Clone
        + 'static,
    R: http_body::Body<Error: Into<BoxError>> + 'static,
{
    let (started, mut workers) = (Instant::now(), JoinSet::new());
    for _ in 0..CONNECTIONS {
        let (mut client, request) = (client.clone(), request.clone());
        workers.spawn_local(async move {
            for _ in 0..CALLS {
                let call = client.ready().await.map_err(Into::into)?.call(request.clone());
                call.await.map_err(Into::into)?.into_body().collect().await.map_err(Into::into)?;
            }
            Ok::<_, BoxError>(())
        });
    }
    workers.join_all().await.into_iter().collect::<Result<(), _>>()?;
    Ok(f64::from(CONNECTIONS * CALLS) / started.elapsed().as_secs_f64())
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), BoxError> {
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    let mut request = Work::Get.request();
    *request.uri_mut() = format!("http://{}/v1/users/42", listener.local_addr()?).parse()?;
    std::thread::spawn(move || serve(listener));

    let bare = Client::builder(TokioExecutor::new()).build_http();
    let ours = ClientLayer::new().layer(Client::builder(TokioExecutor::new()).build_http());
    let (tasks, mut rounds) = (LocalSet::new(), Vec::new());
    for _ in 0..ROUNDS {
        let without = tasks.run_until(round(&bare, &request)).await?;
        rounds.push((without, tasks.run_until(round(&ours, &request)).await?));
    }
    println!("| GETs a second | Bare | `ClientLayer` | Ratio |\n|---|---|---|---|");
    println!(
        "| hyper on loopback | {:.0} | {:.0} | {:.3} |",
        median(rounds.iter().map(|round| round.0)),
        median(rounds.iter().map(|round| round.1)),
        median(rounds.iter().map(|round| round.1 / round.0)),
    );
    Ok(())
}
