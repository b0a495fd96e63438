//! A JSON Web Token signed with HMAC. The token never chooses the algorithm or the key.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use http::HeaderValue;
use ring::hmac;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use std::time::{Duration, SystemTime};

const INVALID: &str = "The token is not valid.";

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
pub(super) enum Algorithm {
    HS256,
    HS384,
    HS512,
}

impl Algorithm {
    pub(super) fn hmac(self) -> hmac::Algorithm {
        match self {
            Self::HS256 => hmac::HMAC_SHA256,
            Self::HS384 => hmac::HMAC_SHA384,
            Self::HS512 => hmac::HMAC_SHA512,
        }
    }
}

pub(super) struct Verifier {
    pub(super) algorithm: Algorithm,
    pub(super) key: hmac::Key,
    pub(super) issuer: String,
    pub(super) audience: String,
    pub(super) leeway: Duration,
}

#[derive(Deserialize)]
struct Header {
    alg: Algorithm,
    /// Extensions that must be understood. None is.
    crit: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct Claims {
    exp: f64,
    nbf: Option<f64>,
    iss: String,
    aud: Audience,
    sub: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Audience {
    One(String),
    Many(Vec<String>),
}

impl Verifier {
    /// Gives the subject, if the token has one. Nothing is parsed until the signature has passed.
    pub(super) fn verify(&self, token: &str) -> Result<Option<HeaderValue>, &'static str> {
        let (signed, signature) = token.rsplit_once('.').ok_or(INVALID)?;
        let signature = BASE64.decode(signature).map_err(|_| INVALID)?;
        hmac::verify(&self.key, signed.as_bytes(), &signature).map_err(|_| INVALID)?;

        let (header, claims) = signed.split_once('.').ok_or(INVALID)?;
        json::<Header>(header)
            .filter(|header| header.alg == self.algorithm && header.crit.is_none())
            .ok_or(INVALID)?;
        let claims: Claims =
            json(claims).ok_or("The token needs valid `exp`, `iss` and `aud` claims.")?;

        let now = SystemTime::UNIX_EPOCH.elapsed().map_err(|_| INVALID)?.as_secs_f64();
        let leeway = self.leeway.as_secs_f64();
        let for_us = match &claims.aud {
            Audience::One(one) => *one == self.audience,
            Audience::Many(many) => many.contains(&self.audience),
        };
        if now - leeway >= claims.exp {
            Err("The token has expired.")
        } else if claims.nbf.is_some_and(|start| now + leeway < start) {
            Err("The token is not valid yet.")
        } else if claims.iss != self.issuer || !for_us {
            Err("The token has another issuer or audience.")
        } else {
            claims.sub.as_deref().map(subject).transpose()
        }
    }
}

fn json<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&BASE64.decode(part).ok()?).ok()
}

/// The upstream would trim spaces, and take one subject for another.
fn subject(text: &str) -> Result<HeaderValue, &'static str> {
    let value = HeaderValue::from_bytes(text.as_bytes()).ok().filter(|_| text.trim() == text);
    value.ok_or("The token's subject cannot be passed on.")
}
