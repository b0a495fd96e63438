//! A [`Stack`] as `reqwest-middleware` middleware.
//!
//! The rest of a middleware chain is borrowed, and a tower service must own what it calls. So the
//! transport relays each attempt back to `handle`, which runs the chain.

use super::transport::Sender;
use super::{Stack, local};
use crate::{Error, ErrorKind, deadline};
use http::Extensions;
use reqwest::{Request, Response};
use reqwest_middleware::{Middleware, Next};
use tokio::select;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

struct Attempt {
    request: Request,
    deadline: Option<Instant>,
    reply: oneshot::Sender<reqwest_middleware::Result<Response>>,
}

#[derive(Clone)]
pub(super) struct Relay(mpsc::Sender<Attempt>);

impl Relay {
    pub(super) async fn send(self, request: Request) -> Result<Response, Error> {
        let (reply, result) = oneshot::channel();
        // If this fails, `reply` is dropped, which the next line reports.
        let _ = self.0.send(Attempt { request, deadline: deadline::current(), reply }).await;
        match result.await.map_err(|_| {
            local("middleware cannot send a request once its response has been returned")
        })? {
            Ok(response) => Ok(response),
            Err(reqwest_middleware::Error::Reqwest(error)) => Err(Error::new(error)),
            Err(reqwest_middleware::Error::Middleware(error)) => {
                Err(match error.downcast::<Error>() {
                    Ok(ours) => ours,
                    Err(theirs) => {
                        Error::new(theirs.reallocate_into_boxed_dyn_error_without_backtrace())
                    }
                })
            }
        }
    }
}

/// Middleware added after this runs once for each attempt.
///
/// The layers see the extensions given to `with_extension`. An error of reqwest's comes back as
/// `Error::Reqwest`; any other is a [`staunch::Error`](Error) in `Error::Middleware`.
/// `resume_downloads` cannot work here, because the chain is gone when the body is read.
#[async_trait::async_trait]
impl Middleware for Stack {
    async fn handle(
        &self,
        request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> reqwest_middleware::Result<Response> {
        let (relay, mut attempts) = mpsc::channel(1);
        let layers = self.send(Sender::Middleware(Relay(relay)), request, extensions.clone());
        let chain = async {
            while let Some(Attempt { request, deadline, mut reply }) = attempts.recv().await {
                let sending = next.clone().run(request, extensions);
                let sending = match deadline {
                    Some(deadline) => Box::pin(deadline::until(deadline, sending)),
                    None => sending,
                };
                select! {
                    biased;
                    // The attempt was dropped, as a timeout does.
                    () = reply.closed() => {}
                    result = sending => drop(reply.send(result)),
                }
            }
            std::future::pending().await
        };
        let result = select! {
            biased;
            result = layers => result,
            never = chain => never,
        };
        result.map_err(|error| {
            // A refusal or a timeout may have reqwest's error as its cause, and must stay what it is.
            let theirs =
                if error.kind() == ErrorKind::Inner { error.downcast() } else { Err(error) };
            theirs.map_or_else(
                reqwest_middleware::Error::middleware,
                reqwest_middleware::Error::Reqwest,
            )
        })
    }
}
