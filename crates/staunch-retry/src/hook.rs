//! The user's async functions that prepare a retry.

use http::{Response, request};
use staunch_core::{BoxError, Error, Outcome};
use std::pin::Pin;
use std::sync::Arc;

type Boxed<T> = Pin<Box<dyn Future<Output = Result<T, BoxError>> + Send>>;

/// The attempt that is about to be made, as given to
/// [`before_retry`](crate::RetryBuilder::before_retry).
pub struct NextAttempt {
    pub(crate) head: request::Parts,
    pub(crate) attempt: u32,
    pub(crate) previous: Result<Response<()>, Error>,
}

staunch_core::opaque_debug!(NextAttempt);

impl NextAttempt {
    /// Its number. The first retry is attempt 2.
    pub fn attempt(&self) -> u32 {
        self.attempt
    }

    /// Its method, URI, headers and extensions.
    pub fn head(&self) -> &request::Parts {
        &self.head
    }

    /// The same, to change. Changes last for the attempts after this one too.
    ///
    /// When you change the host, see to any `Host` header and to credentials meant for the old one.
    pub fn head_mut(&mut self) -> &mut request::Parts {
        &mut self.head
    }

    /// How the attempt before it ended.
    pub fn previous(&self) -> Outcome<'_> {
        (&self.previous).into()
    }
}

#[derive(Clone)]
pub(crate) struct Hook(pub(crate) Arc<dyn Fn(NextAttempt) -> Boxed<NextAttempt> + Send + Sync>);

staunch_core::opaque_debug!(Hook);

/// A request extension that makes the body anew for each retry, so that its size does not matter.
///
/// `B` must be the type of the request's own body. If the factory fails, the caller gets its error.
///
/// ```
/// use staunch_retry::BodyFactory;
///
/// async fn open() -> std::io::Result<String> {
///     Ok("imagine a file".into())
/// }
///
/// # async fn upload() -> Result<(), staunch_core::BoxError> {
/// let request = http::Request::put("http://localhost/backup").extension(BodyFactory::new(open)).body(open().await?)?;
/// # Ok(()) }
/// ```
pub struct BodyFactory<B>(pub(crate) Arc<dyn Fn() -> Boxed<B> + Send + Sync>);

staunch_core::opaque_debug!(BodyFactory<B>);

impl<B> BodyFactory<B> {
    /// Calls `open` before each retry.
    pub fn new<F, E>(open: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<B, E>> + Send + 'static,
        E: Into<BoxError>,
    {
        Self(Arc::new(move || {
            let opening = open();
            Box::pin(async { opening.await.map_err(Into::into) })
        }))
    }
}

impl<B> Clone for BodyFactory<B> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
