//! CORS and security headers. They are outermost, so that a browser can read a refusal too.

use super::stage::Handler;
use crate::config::{Fault, ensure};
use http::header::{REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS};
use http::{HeaderName, HeaderValue, Method, Uri};
use serde::Deserialize;
use staunch::settings::{Parsed, Time};
use tower::Layer;
use tower_http::cors::{AllowHeaders, AllowMethods, AllowOrigin, CorsLayer};
use tower_http::set_header::SetResponseHeaderLayer;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `origins`")]
pub(super) struct CorsConfig {
    origins: Vec<Parsed<HeaderValue>>,
    methods: Option<Vec<Parsed<Method>>>,
    headers: Option<Vec<Parsed<HeaderName>>>,
    #[serde(default)]
    expose: Vec<Parsed<HeaderName>>,
    #[serde(default)]
    credentials: bool,
    max_age: Option<Time>,
}

impl CorsConfig {
    pub(super) fn layer(&self) -> Result<CorsLayer, Fault> {
        let (origins, expose) = (values(&self.origins), values(&self.expose));
        let (methods, headers) =
            (self.methods.as_deref().map(values), self.headers.as_deref().map(values));
        let any_origin = origins == ["*"];
        let problem = r#"must be ["*"], or origins such as "https://app.example" with no path"#;
        ensure(
            any_origin || (!origins.is_empty() && origins.iter().all(is_origin)),
            "origins",
            problem,
        )?;
        let lower = |method: &Method| method.as_str().contains(char::is_lowercase);
        ensure(!methods.iter().flatten().any(lower), "methods", "must be in capitals")?;
        // Browsers refuse the pair, and tower-http panics on it.
        let wildcard = any_origin
            || methods.iter().flatten().any(|method| method == "*")
            || headers.iter().flatten().chain(&expose).any(|name| name == "*");
        ensure(!(self.credentials && wildcard), "credentials", r#"cannot go with "*""#)?;

        let layer = CorsLayer::new()
            .allow_origin(if any_origin { AllowOrigin::any() } else { AllowOrigin::list(origins) })
            .allow_methods(methods.map_or_else(AllowMethods::mirror_request, AllowMethods::list))
            .allow_headers(headers.map_or_else(AllowHeaders::mirror_request, AllowHeaders::list))
            .expose_headers(expose)
            .allow_credentials(self.credentials);
        Ok(self.max_age.into_iter().fold(layer, |layer, time| layer.max_age(time.0)))
    }
}

fn values<T: Clone>(list: &[Parsed<T>]) -> Vec<T> {
    list.iter().map(|item| item.0.clone()).collect()
}

/// Whether a browser could send this. It is compared byte for byte.
fn is_origin(value: &HeaderValue) -> bool {
    let Ok(uri) = Uri::try_from(value.as_bytes()) else { return false };
    uri.scheme().zip(uri.authority()).is_some_and(|(scheme, host)| {
        *value == format!("{scheme}://{host}").to_ascii_lowercase() && !host.as_str().contains('*')
    })
}

pub(super) fn wrap(
    cors: Option<CorsLayer>,
    security_headers: bool,
    mut handler: Handler,
) -> Handler {
    if let Some(cors) = cors {
        handler = Handler::new(cors.layer(handler));
    }
    if security_headers {
        let set = |name, value| {
            SetResponseHeaderLayer::if_not_present(name, HeaderValue::from_static(value))
        };
        let headers = (
            set(X_CONTENT_TYPE_OPTIONS, "nosniff"),
            set(X_FRAME_OPTIONS, "DENY"),
            set(REFERRER_POLICY, "no-referrer"),
        );
        handler = Handler::new(headers.layer(handler));
    }
    handler
}
