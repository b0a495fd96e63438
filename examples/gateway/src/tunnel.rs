//! Carries a WebSocket's bytes, once both sides have switched to it.

use crate::server::Busy;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use staunch::BoxError;
use staunch::health::InFlight;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, copy, split};
use tokio::time::timeout;

/// How long one direction may go on after the other has ended.
const HALF_OPEN: Duration = Duration::from_secs(5);

/// Runs until a side closes. Meanwhile it counts as a connection, and draining waits for it.
pub(crate) fn spawn(client: OnUpgrade, upstream: OnUpgrade, guards: (Busy, InFlight)) {
    tokio::spawn(async move {
        if let Err(error) = carry(client, upstream).await {
            tracing::debug!(%error, "a WebSocket broke");
        }
        drop(guards);
    });
}

async fn carry(client: OnUpgrade, upstream: OnUpgrade) -> Result<(), BoxError> {
    let (client, upstream) = tokio::try_join!(client, upstream)?;
    let (from_client, to_client) = split(TokioIo::new(client));
    let (from_upstream, to_upstream) = split(TokioIo::new(upstream));
    let (up, down) = (pipe(from_client, to_upstream), pipe(from_upstream, to_client));
    tokio::pin!(up, down);
    tokio::select! {
        ended = &mut up => ended.and(timeout(HALF_OPEN, down).await?),
        ended = &mut down => ended.and(timeout(HALF_OPEN, up).await?),
    }
}

async fn pipe(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
) -> Result<(), BoxError> {
    let copied = copy(&mut from, &mut to).await;
    Ok(copied.and(to.shutdown().await)?)
}
