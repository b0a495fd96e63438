//! Calls the inner service from a future that owns a clone of it.

use http::{Request, Response};
use http_body::Body;
use staunch_core::internal::inner_body;
use staunch_core::{BoxError, Error, ResponseBody};
use std::future::poll_fn;
use tower_service::Service;

pub(crate) type Answer<R> = Result<Response<ResponseBody<R>>, Error>;

/// The bounds on the inner service's response body.
pub(crate) trait AnswerBody: Body<Error: Into<BoxError>> + Send + 'static {}

impl<R: Body<Error: Into<BoxError>> + Send + 'static> AnswerBody for R {}

/// The bounds on the inner service.
pub(crate) trait Inner<B>:
    Service<Request<B>, Error: Into<BoxError>, Future: Send> + Send + 'static
{
}

impl<S: Service<Request<B>, Error: Into<BoxError>, Future: Send> + Send + 'static, B> Inner<B>
    for S
{
}

pub(crate) async fn send<S: Inner<B, Response = Response<R>>, B, R>(
    mut inner: S,
    request: Request<B>,
) -> Answer<R> {
    poll_fn(|cx| inner.poll_ready(cx).map_err(Error::new)).await?;
    inner.call(request).await.map(|response| response.map(inner_body)).map_err(Error::new)
}
