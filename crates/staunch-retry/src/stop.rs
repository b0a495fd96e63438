//! The token that ends retries.

use tokio_util::sync::CancellationToken;

/// Ends the retries of each layer or request that was given it with
/// [`stop_on`](crate::RetryBuilder::stop_on). Its clones are the same token.
///
/// ```
/// use staunch_retry::{RetryLayer, StopToken};
///
/// let token = StopToken::new();
/// let retry = RetryLayer::builder().stop_on(token.clone()).build()?;
/// // At shutdown:
/// token.stop();
/// assert!(token.is_stopped());
/// # Ok::<(), staunch_core::ConfigError>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct StopToken(CancellationToken);

impl StopToken {
    /// A token that has not been stopped.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends the retries, for good.
    pub fn stop(&self) {
        self.0.cancel();
    }

    /// Whether [`stop`](Self::stop) has been called.
    pub fn is_stopped(&self) -> bool {
        self.0.is_cancelled()
    }

    /// The result of `work`, unless the token is stopped before that ends.
    pub(crate) async fn unless_stopped<F: Future>(&self, work: F) -> Option<F::Output> {
        self.0.run_until_cancelled(work).await.filter(|_| !self.is_stopped())
    }
}
