//! Retries around any async function or tower service.

use crate::RetryLayer;
use crate::schedule::{Schedule, back_off};
use staunch_core::any::{AnyFuture, AnyLayer, Around};
use staunch_core::internal::{Classifier, Report, Tick, open_account};
use staunch_core::{Error, Health, Repeat, Verdict};
use tokio::time::Instant;

impl<M> RetryLayer<M> {
    /// Calls any async function until it returns `Ok`, and returns its last result.
    ///
    /// Passing a function here is your word that it is safe to repeat. Every `Err` is retried except
    /// a refusal by one of our layers, which is recognised bare, in a `BoxError` or in an
    /// `io::Error`. The limits, backoff, budget, stop token and listeners apply; the settings that
    /// speak of HTTP do not.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let (retry, path) = (staunch_retry::RetryLayer::new(), String::from("no such file"));
    /// let result = retry.run(|| async { std::fs::read(&path) }).await;
    /// assert_eq!(result.unwrap_err().kind(), std::io::ErrorKind::NotFound);
    /// # }
    /// ```
    pub async fn run<T, E: 'static, F>(&self, call: impl FnMut() -> F) -> Result<T, E>
    where
        F: Future<Output = Result<T, E>>,
    {
        self.run_any(call, Classifier::judge_result).await
    }

    /// Like [`run`](Self::run), for a function with any result type, which `classify` judges.
    pub async fn run_any<F: Future>(
        &self,
        mut call: impl FnMut() -> F,
        classify: impl Fn(&F::Output) -> Verdict,
    ) -> F::Output {
        let (config, now) = (&*self.config, Tick::now());
        let account =
            config.budget.as_ref().map(|budget| open_account(budget, None, &config.emitter, now));
        let mut schedule = Schedule::new(now, account);
        loop {
            let output = call().await;
            let (verdict, attempts) = (classify(&output), schedule.attempts);
            if verdict.repeat() == Repeat::Never || config.max_retries == 0 {
                if attempts > 1 && verdict.health() == Health::Success {
                    config.emitter.emit(Report::recovered(attempts));
                }
                return output;
            }
            let waited = match schedule.next(config, verdict, None) {
                Ok(wait) => {
                    config.emitter.emit(Report::retry(attempts, wait));
                    back_off(config, Instant::now(), wait).await
                }
                Err(reason) => Err(reason),
            };
            if let Err(reason) = waited {
                config.emitter.emit(Report::gave_up(attempts, reason));
                return output;
            }
            schedule.attempts = attempts.saturating_add(1);
        }
    }
}

impl RetryLayer {
    /// This layer for a tower service that is not HTTP, whose requests are `Clone`.
    pub fn for_any<T, C>(&self, classify: C) -> AnyLayer<Self, C>
    where
        C: Fn(&Result<T, Error>) -> Verdict,
    {
        AnyLayer::new(self.clone(), classify)
    }
}

impl<Q, T, C> Around<Q, T, C> for RetryLayer
where
    Q: Clone + Send + 'static,
    T: Send + 'static,
    C: Fn(&Result<T, Error>) -> Verdict + Send + 'static,
{
    fn around(
        self,
        classify: C,
        request: Q,
        call: impl Fn(Q) -> AnyFuture<T> + Send + 'static,
    ) -> AnyFuture<T> {
        Box::pin(async move { self.run_any(move || call(request.clone()), classify).await })
    }
}
