//! What the server does with one request.

use bytes::Bytes;
use h2::Reason;
use http::header::{CONTENT_LENGTH, TRAILER};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};
use std::time::Duration;

/// Lets what was sent reach the client before a fault destroys it.
const SETTLE: Duration = Duration::from_millis(50);

/// A way to leave an exchange unfinished.
///
/// HTTP/1.1 has no streams, so there the last three act as [`Close`](Self::Close).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Sends nothing more, and keeps the connection open.
    Hang,
    /// Resets the TCP connection.
    Reset,
    /// Closes the TCP connection in good order.
    Close,
    /// Sends `RST_STREAM`, for example with [`Reason::REFUSED_STREAM`].
    ResetStream(Reason),
    /// Sends a GOAWAY whose last stream id is below this request's, which disowns it, and closes.
    GoAwayUnprocessed(Reason),
    /// Sends a GOAWAY whose last stream id is this request's, and closes.
    GoAwayProcessed(Reason),
}

/// When the request body is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Upload {
    First,
    Meanwhile,
    Never,
}

/// One thing that happens after the response head.
#[derive(Clone, Debug)]
pub(crate) enum Step {
    Data(Bytes),
    Pause(Duration),
    Trailers(HeaderMap),
    Fault(Fault),
}

/// What the server does with one request. By default it reads the whole request first.
///
/// ```
/// use staunch_tests::{Fault, Reply};
/// use std::time::Duration;
///
/// let busy = Reply::status(503).header("retry-after", "2").body("busy");
/// let slow = Reply::ok().delay(Duration::from_secs(1)).trickle("abc", Duration::from_millis(400));
/// let truncated = Reply::ok().body("the first half").then(Fault::Reset);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Reply {
    pub(crate) upload: Upload,
    pub(crate) delay: Duration,
    start: Result<StatusCode, Fault>,
    headers: HeaderMap,
    steps: Vec<Step>,
    trailers: HeaderMap,
}

impl Reply {
    /// An empty 200.
    pub fn ok() -> Self {
        Self::status(200)
    }

    /// An empty answer with this status.
    pub fn status(status: u16) -> Self {
        Self::new(Ok(StatusCode::from_u16(status).expect("a valid status")))
    }

    /// A fault in place of the response head.
    pub fn fault(fault: Fault) -> Self {
        Self::new(Err(fault))
    }

    fn new(start: Result<StatusCode, Fault>) -> Self {
        let (headers, trailers) = Default::default();
        Self {
            upload: Upload::First,
            delay: Duration::ZERO,
            start,
            headers,
            steps: Vec::new(),
            trailers,
        }
    }

    /// Adds a header.
    pub fn header(mut self, name: &'static str, value: impl AsRef<[u8]>) -> Self {
        self.headers.append(name, header_value(value.as_ref()));
        self
    }

    /// Waits before the response head, or before the fault that takes its place.
    pub fn delay(mut self, delay: Duration) -> Self {
        self.delay = delay;
        self
    }

    /// Adds a chunk to the body.
    pub fn body(mut self, data: impl Into<Bytes>) -> Self {
        self.steps.push(Step::Data(data.into()));
        self
    }

    /// Waits at this point of the body.
    pub fn pause(mut self, pause: Duration) -> Self {
        self.steps.push(Step::Pause(pause));
        self
    }

    /// Adds `data` to the body a byte at a time, with `gap` before each.
    pub fn trickle(self, data: impl Into<Bytes>, gap: Duration) -> Self {
        let data = data.into();
        (0..data.len()).fold(self, |reply, at| reply.pause(gap).body(data.slice(at..=at)))
    }

    /// Adds a trailer. Over HTTP/1.1 it is sent only to a request with `TE: trailers`.
    pub fn trailer(mut self, name: &'static str, value: impl AsRef<[u8]>) -> Self {
        self.headers.append(TRAILER, HeaderName::from_static(name).into());
        self.trailers.append(name, header_value(value.as_ref()));
        self
    }

    /// Breaks off the body at this point.
    pub fn then(mut self, fault: Fault) -> Self {
        self.steps.extend([Step::Pause(SETTLE), Step::Fault(fault)]);
        self
    }

    /// Acts as soon as the request head arrives, and goes on reading the upload.
    pub fn early(mut self) -> Self {
        self.upload = Upload::Meanwhile;
        self
    }

    /// Acts as soon as the request head arrives, and never reads the upload. After the answer, an
    /// unfinished upload is cut off: by closing over HTTP/1.1, by `RST_STREAM` over HTTP/2.
    pub fn ignore_upload(mut self) -> Self {
        self.upload = Upload::Never;
        self
    }

    /// The response head and what follows it. A body of nothing but data gets a `Content-Length`.
    pub(crate) fn into_response(mut self) -> Result<Response<Vec<Step>>, Fault> {
        let status = self.start?;
        if !self.trailers.is_empty() {
            self.steps.push(Step::Trailers(self.trailers));
        }
        let length =
            |step: &Step| if let Step::Data(data) = step { Some(data.len()) } else { None };
        if let Some(length) = self.steps.iter().map(length).sum::<Option<usize>>() {
            self.headers.entry(CONTENT_LENGTH).or_insert(length.into());
        }
        let mut response = Response::new(self.steps);
        *response.status_mut() = status;
        *response.headers_mut() = self.headers;
        Ok(response)
    }
}

fn header_value(value: &[u8]) -> HeaderValue {
    HeaderValue::from_bytes(value).expect("a valid header value")
}
