//! The record of what the server received.

use http::request::Parts;
use http::{HeaderMap, Method, Uri, Version};
use tokio::sync::watch;

/// A request, as far as it has arrived.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Received {
    /// Its place among the server's requests, from 0.
    pub index: usize,
    /// The connection that it came on, from 0.
    pub connection: usize,
    /// The method.
    pub method: Method,
    /// The target: a path over HTTP/1.1, a whole URI over HTTP/2.
    pub uri: Uri,
    /// The protocol.
    pub version: Version,
    /// The headers.
    pub headers: HeaderMap,
    /// The body, up to [`MAX_BODY`](Self::MAX_BODY) bytes.
    pub body: Vec<u8>,
    /// The length of the body, including what was not kept.
    pub body_len: u64,
    /// The trailers, if any came.
    pub trailers: Option<HeaderMap>,
    /// Whether the body was read to a proper end.
    pub complete: bool,
}

impl Received {
    /// The most bytes of a body that are kept, so that a huge upload costs no memory.
    pub const MAX_BODY: usize = 4 * 1024 * 1024;
}

pub(crate) type Log = watch::Sender<Vec<Received>>;

/// Writes one request's entry in the log.
pub(crate) struct Entry {
    log: Log,
    index: usize,
}

impl Entry {
    pub(crate) fn open(log: &Log, connection: usize, head: Parts) -> (Self, Received) {
        let Parts { method, uri, version, headers, .. } = head;
        let mut request = Received {
            index: 0,
            connection,
            method,
            uri,
            version,
            headers,
            body: Vec::new(),
            body_len: 0,
            trailers: None,
            complete: false,
        };
        log.send_modify(|requests| {
            request.index = requests.len();
            requests.push(request.clone());
        });
        (Self { log: log.clone(), index: request.index }, request)
    }

    pub(crate) fn data(&self, data: &[u8]) {
        self.update(|request| {
            let room = Received::MAX_BODY - request.body.len();
            request.body.extend_from_slice(&data[..data.len().min(room)]);
            request.body_len += data.len() as u64;
        });
    }

    pub(crate) fn end(&self, trailers: Option<HeaderMap>) {
        self.update(|request| (request.trailers, request.complete) = (trailers, true));
    }

    fn update(&self, change: impl FnOnce(&mut Received)) {
        self.log.send_modify(|requests| change(&mut requests[self.index]));
    }
}
