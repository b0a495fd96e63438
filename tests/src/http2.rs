//! Replies over HTTP/2.

use crate::Fault;
use crate::connection::{Connection, Cut};
use crate::log::Entry;
use crate::reply::{Step, Upload};
use bytes::Bytes;
use h2::RecvStream;
use h2::server::SendResponse;
use http::{Request, Response};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::JoinSet;
use tokio::time::sleep;

pub(crate) async fn serve(io: impl AsyncRead + AsyncWrite + Unpin, connection: &Connection) {
    let Ok(mut h2) = h2::server::handshake(io).await else { return };
    let mut streams = JoinSet::new();
    while let Some(Ok((request, respond))) = h2.accept().await {
        streams.spawn(answer(request, respond, connection.clone()));
        while streams.try_join_next().is_some() {}
    }
}

async fn answer(
    request: Request<RecvStream>,
    mut respond: SendResponse<Bytes>,
    connection: Connection,
) -> Result<(), h2::Error> {
    let id = respond.stream_id().as_u32();
    let (head, body) = request.into_parts();
    let (entry, reply) = connection.receive(head);
    let _unread = match reply.upload {
        Upload::First => read(body, entry).await.map(|()| None)?,
        Upload::Meanwhile => {
            tokio::spawn(read(body, entry));
            None
        }
        Upload::Never => Some(body),
    };
    if !reply.delay.is_zero() {
        sleep(reply.delay).await;
    }
    let (head, steps) = match reply.into_response() {
        Ok(response) => response.into_parts(),
        Err(Fault::ResetStream(reason)) => {
            respond.send_reset(reason);
            return Ok(());
        }
        Err(fault) => connection.fail(fault, id).await,
    };
    let mut stream = respond.send_response(Response::from_parts(head, ()), steps.is_empty())?;
    if steps.is_empty() {
        return Ok(());
    }
    for step in steps {
        match step {
            Step::Data(data) => stream.send_data(data, false)?,
            Step::Pause(pause) => sleep(pause).await,
            Step::Trailers(trailers) => return stream.send_trailers(trailers),
            Step::Fault(Fault::ResetStream(reason)) => {
                stream.send_reset(reason);
                return Ok(());
            }
            Step::Fault(fault) => connection.fail(fault, id).await,
        }
    }
    stream.send_data(Bytes::new(), true)
}

async fn read(mut body: RecvStream, entry: Entry) -> Result<(), h2::Error> {
    while let Some(data) = body.data().await {
        let data = data?;
        entry.data(&data);
        body.flow_control().release_capacity(data.len())?;
    }
    entry.end(body.trailers().await?);
    Ok(())
}

/// Encodes the frame directly, because h2 will not disown a stream that it has accepted.
pub(crate) fn go_away_frame(cut: &Cut) -> Option<Vec<u8>> {
    // A payload of 8 bytes, type 7, no flags, stream 0.
    const HEADER: [u8; 9] = [0, 0, 8, 7, 0, 0, 0, 0, 0];
    let (last_stream, reason) = match cut.fault {
        // A client's streams have odd ids.
        Fault::GoAwayUnprocessed(reason) => (cut.stream.saturating_sub(2), reason),
        Fault::GoAwayProcessed(reason) => (cut.stream, reason),
        _ => return None,
    };
    Some([&HEADER[..], &last_stream.to_be_bytes(), &u32::from(reason).to_be_bytes()].concat())
}
