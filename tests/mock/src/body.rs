//! A body that a test feeds, and a reader that keeps all it saw.

use crate::{Mock, Reply, get};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Request, Response};
use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use staunch_core::BoxError;
use std::fmt::Debug;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tower::{Layer, Service, ServiceExt};

type Item = io::Result<Frame<Bytes>>;

/// A body that yields what its [`Feed`] is given, and ends when that is dropped.
#[derive(Debug)]
pub struct TestBody {
    frames: UnboundedReceiver<Item>,
    /// The bytes still to come, if the body states its size.
    left: Option<u64>,
}

/// The sending half of a [`TestBody`]. What is sent to a dropped body is lost.
#[derive(Debug)]
pub struct Feed(UnboundedSender<Item>);

impl TestBody {
    /// A body of unknown size, and its feed.
    pub fn channel() -> (Feed, Self) {
        let (sender, frames) = unbounded_channel();
        (Feed(sender), Self { frames, left: None })
    }

    /// A body of known size, in at most one frame.
    pub fn full(data: impl Into<Bytes>) -> Self {
        let data = data.into();
        let left = Some(data.len() as u64);
        Self { left, ..Self::chunks([data]) }
    }

    /// A body of unknown size, with a frame for each chunk.
    pub fn chunks(chunks: impl IntoIterator<Item: Into<Bytes>>) -> Self {
        let (feed, body) = Self::channel();
        chunks.into_iter().for_each(|chunk| feed.data(chunk));
        body
    }

    /// `count` frames of one byte, each after a wait of `gap`.
    pub fn trickle(count: usize, gap: Duration) -> Self {
        let (feed, body) = Self::channel();
        tokio::spawn(async move {
            for _ in 0..count {
                tokio::time::sleep(gap).await;
                feed.data("x");
            }
        });
        body
    }

    /// A body that yields `start`, and then nothing for as long as it lives.
    pub fn stalled(start: &'static str) -> Self {
        let (feed, body) = Self::channel();
        feed.data(start);
        tokio::spawn(async move { feed.0.closed().await });
        body
    }
}

impl Default for TestBody {
    fn default() -> Self {
        Self::full("")
    }
}

impl Body for TestBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Item>> {
        if self.is_end_stream() {
            return Poll::Ready(None);
        }
        let item = ready!(self.frames.poll_recv(cx));
        if let (Some(left), Some(Ok(frame))) = (&mut self.left, &item) {
            *left -= frame.data_ref().map_or(0, |data| data.len() as u64);
        }
        Poll::Ready(item)
    }

    fn is_end_stream(&self) -> bool {
        self.left == Some(0)
    }

    fn size_hint(&self) -> SizeHint {
        self.left.map(SizeHint::with_exact).unwrap_or_default()
    }
}

impl Feed {
    /// Sends a data frame.
    pub fn data(&self, data: impl Into<Bytes>) {
        let _ = self.0.send(Ok(Frame::data(data.into())));
    }

    /// Ends the body with one trailer.
    pub fn trailer(self, name: &'static str, value: &'static str) {
        let mut trailers = HeaderMap::new();
        trailers.insert(name, HeaderValue::from_static(value));
        let _ = self.0.send(Ok(Frame::trailers(trailers)));
    }

    /// Ends the body with an error.
    pub fn fail(self) {
        let _ = self.0.send(Err(io::ErrorKind::BrokenPipe.into()));
    }

    /// Whether the body has been dropped.
    pub fn is_dropped(&self) -> bool {
        self.0.is_closed()
    }
}

/// What was read from a body.
#[derive(Clone, Debug, Default)]
pub struct Read {
    /// The data frames, joined.
    pub data: Vec<u8>,
    /// The trailers, or an empty map.
    pub trailers: HeaderMap,
    /// The error that ended the body.
    pub error: Option<staunch_core::Error>,
}

impl Read {
    /// The data of a body that ended cleanly.
    #[track_caller]
    pub fn text(&self) -> &str {
        assert!(self.error.is_none(), "the body failed: {:?}", self.error);
        str::from_utf8(&self.data).expect("text")
    }
}

/// Reads `body` to its end or its error.
pub async fn read(body: impl Body<Data = Bytes, Error: Into<BoxError>>) -> Read {
    read_frames(body, usize::MAX).await
}

pub(crate) async fn read_frames(
    body: impl Body<Data = Bytes, Error: Into<BoxError>>,
    most: usize,
) -> Read {
    let (mut body, mut read) = (pin!(body), Read::default());
    for _ in 0..most {
        // hyper stops here too, so a body that claims its end too soon is cut short.
        if body.is_end_stream() {
            break;
        }
        match body.frame().await.map(|frame| frame.map(Frame::into_data)) {
            None => break,
            Some(Ok(Ok(data))) => read.data.extend_from_slice(&data),
            Some(Ok(Err(other))) => read.trailers = other.into_trailers().unwrap_or_default(),
            Some(Err(error)) => {
                return Read { error: Some(staunch_core::Error::new(error)), ..read };
            }
        }
    }
    read
}

/// Checks that response bodies keep their size, end, trailers, errors and `Unpin` under `layer`.
pub async fn assert_body_is_kept<L, B>(layer: L)
where
    L: Layer<Mock, Service: Service<Request<TestBody>, Response = Response<B>, Error: Debug>>,
    B: Body<Data = Bytes, Error: Into<BoxError>> + Unpin,
{
    let through = async |body| {
        let service = layer.layer(Mock::new([Reply::status(200).stream(body)]));
        service.oneshot(get()).await.expect("an answer").into_body()
    };
    assert!(through(TestBody::default()).await.is_end_stream());

    let mut sized = through(TestBody::full("hello")).await;
    assert_eq!((sized.size_hint().exact(), sized.is_end_stream()), (Some(5), false));
    assert_eq!(read(&mut sized).await.text(), "hello");
    assert_eq!((sized.size_hint().exact(), sized.is_end_stream()), (Some(0), true));
    drop(sized);

    let (feed, body) = TestBody::channel();
    let streamed = through(body).await;
    assert_eq!(streamed.size_hint().upper(), None);
    feed.data("hello");
    feed.trailer("x-sum", "5");
    let streamed = read(streamed).await;
    assert_eq!(streamed.text(), "hello");
    assert_eq!(streamed.trailers["x-sum"], "5");

    let (feed, body) = TestBody::channel();
    feed.fail();
    let error = read(through(body).await).await.error.expect("the body's error");
    assert_eq!(error.find().map(io::Error::kind), Some(io::ErrorKind::BrokenPipe));
}
