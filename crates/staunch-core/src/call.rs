//! A call that was passed on, or that failed before it could be.

use crate::Error;
use pin_project_lite::pin_project;
use std::pin::Pin;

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

impl<F> Call<F> {
    /// The inner future, or the error in its place.
    ///
    /// This is no `Future`, because mapping the inner error here would move every response once more.
    #[inline]
    pub fn future(self: Pin<&mut Self>) -> Result<Pin<&mut F>, Error> {
        match self.project() {
            CallProjection::Running { future } => Ok(future),
            CallProjection::Failed { error } => Err(error.take().expect("polled after completion")),
        }
    }
}
