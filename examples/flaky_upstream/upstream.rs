//! An axum server that misbehaves in a different way in each phase.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use http::StatusCode;
use staunch::BoxError;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use tokio::net::TcpListener;
use tokio::sync::Mutex;
use tokio::time::Instant;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Phase {
    Flaky,
    RateLimited,
    Hanging,
    Outage,
    Recovery,
}

impl Phase {
    pub(crate) const ALL: [Self; 5] =
        [Self::Flaky, Self::RateLimited, Self::Hanging, Self::Outage, Self::Recovery];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Flaky => "flaky",
            Self::RateLimited => "rate limited",
            Self::Hanging => "hanging",
            Self::Outage => "outage",
            Self::Recovery => "recovery",
        }
    }

    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::Flaky => "half of all requests get a 500",
            Self::RateLimited => "25 requests a second pass, and the rest get a 429",
            Self::Hanging => "one request in four is never answered",
            Self::Outage => "every request gets a 503",
            Self::Recovery => "all is well again",
        }
    }
}

struct Conduct {
    phase: Phase,
    began: Instant,
    received: u32,
    /// The current second of the phase, and the requests seen in it.
    window: (u64, u32),
}

impl Conduct {
    fn new(phase: Phase) -> Self {
        Self { phase, began: Instant::now(), received: 0, window: (0, 0) }
    }

    /// The answer to the next request, or `None` to hang.
    fn next(&mut self) -> Option<Response> {
        self.received += 1;
        let second = self.began.elapsed().as_secs();
        self.window = (second, if self.window.0 == second { self.window.1 + 1 } else { 1 });
        // A hash of the count: without a pattern, and the same in every run.
        let dice = BuildHasherDefault::<DefaultHasher>::default().hash_one(self.received) % 4;
        Some(match self.phase {
            Phase::Flaky if dice < 2 => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
            Phase::RateLimited if self.window.1 > 25 => {
                (StatusCode::TOO_MANY_REQUESTS, [("retry-after", "1")]).into_response()
            }
            Phase::Hanging if dice == 0 => return None,
            Phase::Outage => StatusCode::SERVICE_UNAVAILABLE.into_response(),
            _ => "ok".into_response(),
        })
    }
}

pub(crate) struct Upstream {
    pub(crate) url: String,
    conduct: Arc<Mutex<Conduct>>,
}

impl Upstream {
    pub(crate) async fn start() -> Result<Self, BoxError> {
        let conduct = Arc::new(Mutex::new(Conduct::new(Phase::Recovery)));
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let url = format!("http://{}/", listener.local_addr()?);
        tokio::spawn(axum::serve(listener, get(answer).with_state(conduct.clone())).into_future());
        Ok(Self { url, conduct })
    }

    pub(crate) async fn enter(&self, phase: Phase) {
        *self.conduct.lock().await = Conduct::new(phase);
    }

    /// The requests that arrived in this phase.
    pub(crate) async fn received(&self) -> u32 {
        self.conduct.lock().await.received
    }
}

async fn answer(State(conduct): State<Arc<Mutex<Conduct>>>) -> Response {
    let Some(answer) = conduct.lock().await.next() else { return std::future::pending().await };
    answer
}
