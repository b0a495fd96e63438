//! Everything after a first attempt that failed.

use crate::attempt::Attempt;
use crate::schedule::Schedule;
use crate::service::Shared;
use http::{Request, Response, StatusCode, request};
use http_body::Body;
use staunch_core::internal::{
    Account, Buffered, Entry, ErrorExt, Report, Safety, SavedHead, Spare, attempts, inner_body,
    later, lock, supplied_body,
};
use staunch_core::replay::BodyMode;
use staunch_core::{
    Attempts, BoxError, Error, GiveUp, Health, Key, Outcome, Repeat, ResponseBody, Verdict,
    deadline,
};
use std::future::poll_fn;
use std::ops::ControlFlow;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, sleep_until};
use tower_service::Service;

/// How much of a discarded answer is read, and for how long. Reading it to its end frees its
/// connection for the next attempt, and leaves a copy in case that attempt is refused.
const DISCARD_BYTES: usize = 64 * 1024;
const DISCARD_TIME: Duration = Duration::from_millis(200);

pub(crate) type Answer<R> = Response<ResponseBody<R>>;

/// The rest of a request, from its first result on.
pub(crate) type Remaining<R> = Pin<Box<dyn Future<Output = Result<Answer<R>, Error>> + Send>>;

/// What the first attempt keeps, beside the head, in case there is a second.
pub(crate) struct Kept<S, M, B> {
    pub(crate) shared: Arc<Shared<S>>,
    pub(crate) mode: M,
    pub(crate) spare: Spare<B>,
    pub(crate) account: Option<Arc<Entry<Account>>>,
}

impl<S, M: BodyMode<B>, B> Kept<S, M, B> {
    /// Whether `response` is plainly final, so that it need not be classified.
    #[inline]
    pub(crate) fn accepts<R>(&self, response: &Response<R>) -> bool {
        response.status().as_u16() < 400 && self.shared.config.classifier.is_default()
    }

    /// The classifier's verdict on `attempt`, less any claim of "unsent" that is in doubt.
    fn judge<F, R>(&self, attempt: &Attempt<F>, result: &Result<Response<R>, Error>) -> Verdict {
        let config = &self.shared.config;
        let verdict = config.classifier.judge(&result.into());
        let doubted = |error| {
            !config.trust_unsent || attempt.may_be_second_request::<S, M, B>(error, &self.spare)
        };
        if verdict.repeat() == Repeat::Always && result.as_ref().is_err_and(doubted) {
            verdict.with_repeat(Repeat::IfSafe)
        } else {
            verdict
        }
    }
}

pub(crate) struct Exchange<S, M, B> {
    kept: Kept<S, M, B>,
    head: request::Parts,
    origin: Option<Key>,
    schedule: Schedule,
    last_status: Option<StatusCode>,
    waited: bool,
}

impl<S, M, B, R> Exchange<S, M, B>
where
    S: Service<Request<M::Body>, Response = Response<R>, Error: Into<BoxError>, Future: Send>
        + Clone
        + Send
        + 'static,
    M: BodyMode<B>,
    B: Send + 'static,
    R: Body<Error: Into<BoxError>> + Send + 'static,
{
    #[cold]
    pub(crate) fn take_over(
        kept: Option<(SavedHead, Kept<S, M, B>)>,
        first: &Attempt<S::Future>,
        result: Result<Response<R>, Error>,
    ) -> ControlFlow<Result<Answer<R>, Error>, Remaining<R>> {
        if let Some((head, kept)) = kept
            && let verdict = kept.judge(first, &result)
            && verdict.repeat() != Repeat::Never
            && let Some(head) = head.restore()
        {
            let (origin, schedule) = (Key::origin(&head.uri), Schedule::after_first_attempt());
            return ControlFlow::Continue(Box::pin(
                Self { kept, head, origin, schedule, last_status: None, waited: false }
                    .run(result, verdict),
            ));
        }
        ControlFlow::Break(result.map(|response| response.map(inner_body)))
    }

    async fn run(
        mut self,
        mut result: Result<Response<R>, Error>,
        mut verdict: Verdict,
    ) -> Result<Answer<R>, Error> {
        loop {
            let now = Instant::now();
            let wait = match self.decide(&(&result).into(), verdict, now) {
                Ok(wait) => wait,
                Err(reason) => {
                    let recovered = verdict.health() == Health::Success;
                    return self.finish(
                        result.map(|response| response.map(inner_body)),
                        reason,
                        recovered,
                    );
                }
            };
            let discarded = read_briefly(result).await;
            // The failed attempt may have been reading the request body until now.
            let Some(body) = self.kept.mode.again(&self.kept.spare) else {
                let reason = (!self.kept.spare.failed()).then_some(GiveUp::BodyTooLarge);
                return self.finish(
                    discarded.map(|response| response.map(supplied_body)),
                    reason,
                    false,
                );
            };
            self.emit(Report::retry(self.schedule.attempts, wait).outcome(&(&discarded).into()));
            self.last_status = discarded.as_ref().map(Response::status).ok().or(self.last_status);
            // A partial copy holds a connection and permits, and is of no use.
            let earlier = discarded.map(|copy| Some(copy).filter(|copy| copy.body().is_whole()));
            sleep_until(later(now, wait)).await;
            self.waited = true;

            let mut inner = lock(&self.kept.shared.template).clone();
            if let Err(error) = poll_fn(|cx| inner.poll_ready(cx).map_err(Error::new)).await {
                return self.finish(Err(error), None, false);
            }
            let mut attempt = pin!(Attempt::start(
                &mut inner,
                Request::from_parts(self.head.clone(), body),
                &self.kept.spare
            ));
            result = attempt.as_mut().await;
            match result {
                Err(refusal) if refusal.kind().is_refusal() => {
                    return self.finish(instead_of(refusal, earlier), Some(GiveUp::Refused), false);
                }
                _ => self.schedule.attempts = self.schedule.attempts.saturating_add(1),
            }
            verdict = self.kept.judge(&attempt, &result);
        }
    }

    /// The wait before another attempt; or why there is none, if there is anything to tell.
    fn decide(
        &mut self,
        outcome: &Outcome<'_>,
        verdict: Verdict,
        now: Instant,
    ) -> Result<Duration, Option<GiveUp>> {
        let Kept { shared, spare, account, .. } = &self.kept;
        let config = &shared.config;
        let safety = Safety::of(
            (&self.head).into(),
            self.head.method.is_idempotent(),
            config.trust_idempotency_key,
        );
        let repeat = match verdict.repeat() {
            Repeat::IfKeyed if !safety.keyed => Repeat::Never,
            repeat => repeat,
        };
        if repeat == Repeat::Never || spare.failed() || inner_layer_gave_up(outcome) {
            return Err(None);
        }
        if !safety.allows(repeat) {
            return Err(Some(GiveUp::Unsafe));
        }
        if !spare.can_repeat() {
            return Err(Some(GiveUp::BodyTooLarge));
        }
        let wait = self.schedule.next(config, verdict, now, deadline::current())?;
        // Charged for, the retries that a rate limit invites would use up most of a batch's budget.
        let invited = verdict.health() == Health::Throttled
            && verdict.hint().is_some_and(|hint| !hint.is_zero())
            && outcome.status() != Some(StatusCode::REQUEST_TIMEOUT);
        if invited || account.as_ref().is_none_or(|account| account.spend()) {
            Ok(wait)
        } else {
            Err(Some(GiveUp::Budget))
        }
    }

    /// Reports how the request ended, and notes it on the result.
    fn finish(
        &self,
        result: Result<Answer<R>, Error>,
        gave_up: Option<GiveUp>,
        succeeded: bool,
    ) -> Result<Answer<R>, Error> {
        let (count, outcome) = (self.schedule.attempts, Outcome::from(&result));
        match gave_up {
            Some(reason) => self.emit(Report::gave_up(count, reason).outcome(&outcome)),
            None if !self.waited || inner_layer_gave_up(&outcome) => return result,
            None if succeeded => self.emit(Report::recovered(count).outcome(&outcome)),
            None => {}
        }
        let mut response = result
            .map_err(|error| error.with_attempts(attempts(count, gave_up), self.last_status))?;
        response.extensions_mut().insert(attempts(count, gave_up));
        Ok(response)
    }

    fn emit(&self, report: Report<'_>) {
        self.kept.shared.config.emitter.emit(report.key(self.origin.as_ref()));
    }
}

async fn read_briefly<R>(result: Result<Response<R>, Error>) -> Result<Response<Buffered>, Error>
where
    R: Body<Error: Into<BoxError>> + Send + 'static,
{
    let (head, body) = result?.into_parts();
    let time = deadline::remaining().map_or(DISCARD_TIME, |left| DISCARD_TIME.min(left / 4));
    Ok(Response::from_parts(
        head,
        Buffered::read(body, DISCARD_BYTES, Some(later(Instant::now(), time))).await,
    ))
}

/// What the caller gets when a retry is refused: a real 503 says more than "circuit open".
fn instead_of<R>(
    refusal: Error,
    earlier: Result<Option<Response<Buffered>>, Error>,
) -> Result<Answer<R>, Error> {
    match earlier {
        Ok(Some(copy)) => Ok(copy.map(supplied_body)),
        Ok(None) => Err(refusal),
        Err(error) => Err(refusal.following(error)),
    }
}

fn inner_layer_gave_up(outcome: &Outcome<'_>) -> bool {
    let on_answer =
        outcome.extensions().and_then(|extensions| extensions.get::<Attempts>()?.gave_up());
    let on_error = outcome
        .error()
        .and_then(|error| error.gave_up().or_else(|| error.find::<Error>()?.gave_up()));
    on_answer.or(on_error).is_some()
}
