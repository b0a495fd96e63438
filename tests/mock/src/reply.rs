//! What the mock does with one call.

use crate::{TestBody, lock};
use http::{HeaderMap, Response, StatusCode};
use staunch_core::BoxError;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, io};

/// One step of a [`Mock`](crate::Mock)'s script. It reads the request body, waits, and answers.
#[derive(Clone)]
#[must_use]
pub struct Reply {
    make: Arc<dyn Fn() -> Result<TestBody, BoxError> + Send + Sync>,
    status: StatusCode,
    headers: HeaderMap,
    pub(crate) delay: Option<Duration>,
    pub(crate) frames: usize,
    pub(crate) holds: bool,
}

impl Reply {
    /// An answer with no body.
    pub fn status(status: u16) -> Self {
        Self {
            make: Arc::new(|| Ok(TestBody::default())),
            status: StatusCode::from_u16(status).expect("a valid status"),
            headers: HeaderMap::new(),
            delay: Some(Duration::ZERO),
            frames: usize::MAX,
            holds: false,
        }
    }

    /// The error that `make` returns.
    pub fn error<E: Into<BoxError>>(make: impl Fn() -> E + Send + Sync + 'static) -> Self {
        Self { make: Arc::new(move || Err(make().into())), ..Self::status(200) }
    }

    /// A bare I/O error.
    pub fn io(kind: io::ErrorKind) -> Self {
        Self::error(move || io::Error::from(kind))
    }

    /// No answer, ever.
    pub fn hang() -> Self {
        Self { delay: None, ..Self::status(200) }
    }

    /// A panic in the response future.
    pub fn panic() -> Self {
        Self::error(|| -> BoxError { panic!("a scripted panic") })
    }

    /// Adds a header.
    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.append(name, value.parse().expect("a valid header value"));
        self
    }

    /// Adds these headers, in place of any of the same names.
    pub fn headers(mut self, headers: &HeaderMap) -> Self {
        self.headers.extend(headers.clone());
        self
    }

    /// Gives the answer a body of known size.
    pub fn body(self, text: &'static str) -> Self {
        Self { make: Arc::new(move || Ok(TestBody::full(text))), ..self }
    }

    /// Gives the answer this body. The reply can then be used only once.
    pub fn stream(self, body: TestBody) -> Self {
        let body = Mutex::new(Some(body));
        Self {
            make: Arc::new(move || Ok(lock(&body).take().expect("one use of a stream"))),
            ..self
        }
    }

    /// Waits before it answers.
    pub fn after(self, delay: Duration) -> Self {
        Self { delay: Some(delay), ..self }
    }

    /// Reads only so many frames of the request body.
    pub fn reading(self, frames: usize) -> Self {
        Self { frames, ..self }
    }

    /// Keeps the request body for [`Mock::held_body`](crate::Mock::held_body).
    pub fn holding(self) -> Self {
        Self { holds: true, ..self }
    }

    pub(crate) fn result(self) -> Result<Response<TestBody>, BoxError> {
        let mut response = Response::new((self.make)()?);
        *response.status_mut() = self.status;
        *response.headers_mut() = self.headers;
        Ok(response)
    }
}

impl From<u16> for Reply {
    fn from(status: u16) -> Self {
        Self::status(status)
    }
}

impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reply").field("status", &self.status).finish_non_exhaustive()
    }
}
