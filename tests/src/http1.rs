//! Replies over HTTP/1.1.

use crate::connection::Connection;
use crate::log::Entry;
use crate::reply::{Step, Upload};
use bytes::Bytes;
use futures_util::stream;
use http::{Request, Response};
use http_body::Frame;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Incoming;
use hyper::server::conn::http1::Builder;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use std::convert::Infallible;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::sleep;

type Body = UnsyncBoxBody<Bytes, Infallible>;

pub(crate) async fn serve(io: impl AsyncRead + AsyncWrite + Unpin, connection: &Connection) {
    let service = service_fn(|request| answer(request, connection.clone()));
    let _ =
        Builder::new().auto_date_header(false).serve_connection(TokioIo::new(io), service).await;
}

async fn answer(
    request: Request<Incoming>,
    connection: Connection,
) -> hyper::Result<Response<Body>> {
    let (head, body) = request.into_parts();
    let (entry, reply) = connection.receive(head);
    let mut unread = None;
    match reply.upload {
        Upload::First => read(body, entry).await?,
        Upload::Meanwhile => drop(tokio::spawn(read(body, entry))),
        Upload::Never => unread = Some(body),
    }
    if !reply.delay.is_zero() {
        sleep(reply.delay).await;
    }
    match reply.into_response() {
        Ok(response) => Ok(response.map(|steps| play(steps, connection, unread))),
        Err(fault) => connection.fail(fault, 0).await,
    }
}

async fn read(mut body: Incoming, entry: Entry) -> hyper::Result<()> {
    let mut trailers = None;
    while let Some(frame) = body.frame().await {
        match frame?.into_data() {
            Ok(data) => entry.data(&data),
            Err(frame) => trailers = frame.into_trailers().ok(),
        }
    }
    entry.end(trailers);
    Ok(())
}

/// `unread` lives as long as the answer: hyper stops reading the connection once it is dropped.
fn play(steps: Vec<Step>, connection: Connection, unread: Option<Incoming>) -> Body {
    let state = (steps.into_iter(), connection, unread);
    let frames = stream::unfold(state, |(mut steps, connection, unread)| async {
        let frame = loop {
            match steps.next()? {
                Step::Data(data) => break Frame::data(data),
                Step::Trailers(trailers) => break Frame::trailers(trailers),
                Step::Pause(pause) => sleep(pause).await,
                Step::Fault(fault) => connection.fail(fault, 0).await,
            }
        };
        Some((Ok(frame), (steps, connection, unread)))
    });
    StreamBody::new(frames).boxed_unsync()
}
