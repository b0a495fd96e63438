//! The response body of layers that sometimes supply their own.

use crate::buffered::Buffered;
use crate::{BoxError, Error};
use bytes::{Buf, Bytes};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderMap, Response};
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};

pub(crate) type Polled<E = Error> = Option<Result<Frame<Bytes>, E>>;

pin_project! {
    /// The inner service's response body, or one that a layer made or read ahead.
    pub struct ResponseBody<B> {
        #[pin]
        source: Source<B>,
    }
}

pin_project! {
    #[project = SourceProjection]
    enum Source<B> {
        Inner { #[pin] body: B },
        Supplied { body: Box<Buffered> },
    }
}

crate::opaque_debug!(ResponseBody<B>);

/// Passes the inner service's body through.
#[inline]
pub fn inner_body<B>(body: B) -> ResponseBody<B> {
    ResponseBody { source: Source::Inner { body } }
}

/// Stands in for the inner service's body.
pub fn supplied_body<B>(body: Buffered) -> ResponseBody<B> {
    ResponseBody { source: Source::Supplied { body: Box::new(body) } }
}

impl<B> ResponseBody<B> {
    /// What a layer has read ahead or supplied.
    #[doc(hidden)]
    pub fn buffered(&self) -> Option<&Buffered> {
        if let Source::Supplied { body } = &self.source { Some(body) } else { None }
    }
}

impl<B> Default for ResponseBody<B> {
    fn default() -> Self {
        supplied_body(Bytes::new().into())
    }
}

impl<B> Body for ResponseBody<B>
where
    B: Body<Error: Into<BoxError>>,
{
    type Data = Bytes;
    type Error = Error;

    #[inline]
    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Polled> {
        match self.project().source.project() {
            SourceProjection::Inner { body } => poll_bytes(body, cx),
            SourceProjection::Supplied { body } => Pin::new(&mut **body).poll_frame(cx),
        }
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        match &self.source {
            Source::Inner { body } => body.is_end_stream(),
            Source::Supplied { body } => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.source {
            Source::Inner { body } => body.size_hint(),
            Source::Supplied { body } => body.size_hint(),
        }
    }
}

/// Polls any body for [`Bytes`] and our error. Data that is `Bytes` already is not copied.
#[inline]
pub(crate) fn poll_bytes<B>(body: Pin<&mut B>, cx: &mut Context<'_>) -> Poll<Polled>
where
    B: Body<Error: Into<BoxError>> + ?Sized,
{
    body.poll_frame(cx)
        .map_ok(|frame| frame.map_data(|mut data| data.copy_to_bytes(data.remaining())))
        .map_err(Error::new)
}

/// The size of `rest` with `bytes` more in front of it.
pub fn size_with(bytes: usize, rest: &SizeHint) -> SizeHint {
    let mut size = SizeHint::new();
    size.set_lower(rest.lower().saturating_add(bytes as u64));
    if let Some(upper) = rest.upper() {
        size.set_upper(upper.saturating_add(bytes as u64));
    }
    size
}

/// Whether `polled` was the last that `body` has to give. A reader need not poll again after it.
#[inline]
pub fn frame_ends_body<B: Body>(
    polled: &Option<Result<Frame<B::Data>, B::Error>>,
    body: &B,
) -> bool {
    !matches!(polled, Some(Ok(frame)) if frame.is_data() && !body.is_end_stream())
}

/// Whether the `Content-Type` starts with `prefix`, in any case.
#[inline]
pub(crate) fn has_media_type(headers: &HeaderMap, prefix: &str) -> bool {
    let start = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.as_bytes().trim_ascii_start().get(..prefix.len()));
    start.is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
}

/// A copy of `response` without its body.
pub fn head_of<R>(response: &Response<R>) -> Response<()> {
    let mut head = Response::new(());
    (*head.status_mut(), *head.version_mut()) = (response.status(), response.version());
    (*head.headers_mut(), *head.extensions_mut()) =
        (response.headers().clone(), response.extensions().clone());
    head
}

/// Whether a response with these headers is an event stream, which may never end.
#[inline]
pub fn is_event_stream(headers: &HeaderMap) -> bool {
    has_media_type(headers, "text/event-stream")
}

/// Makes `response` the answer to a HEAD. hyper does this for HTTP/1 only, and an HTTP/2 client
/// takes the data for a protocol error.
pub fn behead(response: &mut Response<String>) {
    let length = std::mem::take(response.body_mut()).len();
    if length > 0 {
        response.headers_mut().insert(CONTENT_LENGTH, length.into());
    }
}
