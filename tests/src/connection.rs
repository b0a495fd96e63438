//! One connection: choosing its protocol, and ending it as a fault demands.

use crate::log::Entry;
use crate::server::Shared;
use crate::{Fault, Reply, http1, http2};
use http::request::Parts;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio_rustls::TlsAcceptor;

/// How a request's handler reaches the script, the log and its own connection.
#[derive(Clone)]
pub(crate) struct Connection {
    shared: Arc<Shared>,
    number: usize,
    cuts: mpsc::UnboundedSender<Cut>,
}

/// A fault that ends the whole connection.
pub(crate) struct Cut {
    pub(crate) fault: Fault,
    /// The HTTP/2 stream whose reply asked for it.
    pub(crate) stream: u32,
}

impl Connection {
    /// Records a request's head, and looks up its reply.
    pub(crate) fn receive(&self, head: Parts) -> (Entry, Reply) {
        let (entry, request) = Entry::open(&self.shared.log, self.number, head);
        (entry, self.shared.script.reply(&request))
    }

    /// Never returns: the handler is dropped with its connection, having sent nothing more.
    pub(crate) async fn fail<T>(&self, fault: Fault, stream: u32) -> T {
        if fault != Fault::Hang {
            let _ = self.cuts.send(Cut { fault, stream });
        }
        std::future::pending().await
    }
}

/// An I/O error here means that the client went away, which is the client's to report.
pub(crate) async fn serve(
    mut tcp: TcpStream,
    tls: Option<TlsAcceptor>,
    shared: Arc<Shared>,
    number: usize,
) -> io::Result<()> {
    tcp.set_nodelay(true)?;
    let fault = if let Some(tls) = tls {
        let io = tls.accept(&mut tcp).await?;
        let is_http2 = io.get_ref().1.alpn_protocol() == Some(b"h2");
        speak(io, is_http2, shared, number).await?
    } else {
        let is_http2 = has_http2_preface(&tcp).await?;
        speak(&mut tcp, is_http2, shared, number).await?
    };
    if fault == Some(Fault::Reset) {
        return tcp.set_zero_linger();
    }
    // Closing with unread input would send a reset.
    tcp.shutdown().await?;
    tokio::io::copy(&mut tcp, &mut tokio::io::sink()).await.map(drop)
}

/// Serves requests until the client leaves or a reply cuts the connection.
async fn speak(
    mut io: impl AsyncRead + AsyncWrite + Unpin,
    is_http2: bool,
    shared: Arc<Shared>,
    number: usize,
) -> io::Result<Option<Fault>> {
    let (cuts, mut next_cut) = mpsc::unbounded_channel();
    let connection = Connection { shared, number, cuts };
    let requests = async {
        if is_http2 {
            http2::serve(&mut io, &connection).await;
        } else {
            http1::serve(&mut io, &connection).await;
        }
    };
    let cut = tokio::select! {
        // The protocol goes first, so that it has flushed its frames before a cut.
        biased;
        () = requests => return Ok(None),
        Some(cut) = next_cut.recv() => cut,
    };
    if is_http2 && let Some(frame) = http2::go_away_frame(&cut) {
        io.write_all(&frame).await?;
        io.flush().await?;
    }
    Ok(Some(cut.fault))
}

async fn has_http2_preface(tcp: &TcpStream) -> io::Result<bool> {
    // No HTTP/1.1 method starts as the preface does.
    const START: &[u8] = b"PRI";
    let mut seen = [0; START.len()];
    loop {
        let count = tcp.peek(&mut seen).await?;
        if count == 0 || count == START.len() || !START.starts_with(&seen[..count]) {
            return Ok(seen == START);
        }
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}
