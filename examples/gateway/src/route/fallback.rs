//! What a route answers when its upstream fails.

use super::stage::{Payload, Stage, erase};
use super::transport::Transport;
use super::{RouteConfig, Upstream, client};
use crate::body::boxed;
use crate::config::{Fault, ensure};
use crate::metrics::RouteMetrics;
use http::header::{CONTENT_TYPE, UPGRADE};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use http_body_util::Either;
use serde::Deserialize;
use staunch::settings::Parsed;
use staunch::{FallbackLayer, ReplayBody, Verdict};
use std::sync::Arc;
use tower::{Layer, ServiceExt};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `body` or `upstream`")]
pub(super) struct FallbackConfig {
    pub(super) upstream: Option<Upstream>,
    body: Option<String>,
    status: Option<u16>,
    content_type: Option<Parsed<HeaderValue>>,
}

impl FallbackConfig {
    pub(super) fn wrap(
        &self,
        route: &RouteConfig,
        name: &str,
        metrics: &Arc<RouteMetrics>,
        inner: Stage,
    ) -> Result<Stage, Fault> {
        let listener = metrics.clone();
        let layer = FallbackLayer::builder().name(name).on_event(move |event| listener.hear(event));
        let layer = layer.build()?;
        match self {
            Self { upstream: Some(upstream), body: None, status: None, content_type: None } => {
                let client = client::layer(route, &format!("{name} fallback"), metrics, None)?;
                let standby = erase(client.layer(Transport::new(route, upstream)?));
                // With `convert_body`, a boxed service's word that a POST was unsent is not believed.
                let recorded = |stage: Stage| {
                    stage.map_request(|request: Request<ReplayBody<Payload>>| {
                        request.map(|body| Either::Right(boxed(body)))
                    })
                };
                Ok(erase(layer.service(recorded(standby)).layer(recorded(inner))))
            }
            Self { upstream: None, body: Some(body), .. } => {
                Ok(for_reads(erase(layer.answer(self.answer(body)?).layer(inner))))
            }
            _ => Err(Fault::new("fallback", "needs either `upstream` alone, or `body`")),
        }
    }

    fn answer(&self, body: &str) -> Result<Response<String>, Fault> {
        let (mut answer, status) = (Response::new(body.to_owned()), self.status.unwrap_or(200));
        ensure((200..600).contains(&status), "fallback.status", "must be from 200 to 599")?;
        *answer.status_mut() = StatusCode::from_u16(status).unwrap_or_default();
        let plain = HeaderValue::from_static("text/plain; charset=utf-8");
        let content_type = self.content_type.clone().map_or(plain, |value| value.0);
        answer.headers_mut().insert(CONTENT_TYPE, content_type);
        Ok(answer)
    }
}

/// A fixed answer to a write would tell the caller that it was done.
fn for_reads(fallback: Stage) -> Stage {
    let never = FallbackLayer::overriding(|fallback| fallback.classify(|_| Verdict::SUCCESS));
    Stage::new(fallback.map_request(move |mut request: Request<Payload>| {
        let reads = matches!(*request.method(), Method::GET | Method::HEAD);
        if !reads || request.headers().contains_key(UPGRADE) {
            request.extensions_mut().insert(never.clone());
        }
        request
    }))
}
