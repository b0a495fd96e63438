//! A call that was passed on, or that failed before it could be.

use crate::{BoxError, Error};
use pin_project_lite::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};

pin_project! {
    /// The inner service's future, or the error to give in its place.
    #[project = CallProjection]
    #[allow(missing_docs)]
    pub enum Call<F> {
        Running { #[pin] future: F },
        Failed { error: Option<Error> },
    }
}

crate::opaque_debug!(Call<F>);

impl<F> From<Result<F, Error>> for Call<F> {
    #[inline]
    fn from(call: Result<F, Error>) -> Self {
        match call {
            Ok(future) => Self::Running { future },
            Err(error) => Self::Failed { error: Some(error) },
        }
    }
}

impl<F, T, E> Future for Call<F>
where
    F: Future<Output = Result<T, E>>,
    E: Into<BoxError>,
{
    type Output = Result<T, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project() {
            CallProjection::Running { future } => future.poll(cx).map_err(Error::new),
            CallProjection::Failed { error } => {
                Poll::Ready(Err(error.take().expect("polled after completion")))
            }
        }
    }
}
