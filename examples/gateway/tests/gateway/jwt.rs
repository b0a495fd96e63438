use crate::harness::*;
use base64::prelude::*;
use ring::hmac::{self, HMAC_SHA256, HMAC_SHA512};
use serde_json::{Value, json};

fn token(header: &Value, claims: &Value, algorithm: hmac::Algorithm, secret: &str) -> String {
    let signed =
        [header, claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    let signature = hmac::sign(&hmac::Key::new(algorithm, secret.as_bytes()), signed.as_bytes());
    format!("Bearer {signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
}

#[tokio::test]
async fn only_a_token_that_passes_every_check_reaches_the_upstream() {
    let server = upstream("");
    let jwt = "jwt = { algorithm = 'HS256', secret_env = 'JWT_SECRET', issuer = 'us', audience = 'api' }\n";
    let routes = route("/", server.addr(), "") + &route("/open", server.addr(), "public = true");
    let gateway = Process::gateway(&format!("{jwt}{routes}"));

    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let (header, claims) = (
        json!({ "alg": "HS256" }),
        json!({ "exp": now + 600, "iss": "us", "aud": "api", "sub": "ann" }),
    );
    let with = |name: &str, value: Value| {
        let mut claims = claims.clone();
        claims[name] = value;
        claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        token(&header, &claims, HMAC_SHA256, SECRET)
    };
    let unsigned = token(&json!({ "alg": "none" }), &claims, HMAC_SHA256, SECRET);
    for bad in [
        String::new(),
        "Bearer ..".to_owned(),
        format!("{}.", unsigned.rsplit_once('.').unwrap().0),
        unsigned,
        token(&header, &claims, HMAC_SHA256, "another secret"),
        token(&json!({ "alg": "HS512" }), &claims, HMAC_SHA512, SECRET),
        token(&json!({ "alg": "HS256", "crit": ["b64"] }), &claims, HMAC_SHA256, SECRET),
        with("exp", json!(now - 60)),
        with("exp", Value::Null),
        with("nbf", json!(now + 600)),
        with("iss", json!("them")),
        with("iss", Value::Null),
        with("aud", json!(["other"])),
        with("aud", Value::Null),
        with("sub", json!("ann\r\nx-admin: 1")),
        with("sub", json!(" ann")),
    ] {
        let response = gateway.ask("GET", "/", &[("authorization", &bad)]).await;
        assert_eq!(response.status(), 401, "{bad}");
        assert!(response.headers().contains_key("www-authenticate"));
    }
    let good = with("aud", json!(["other", "api"]));
    let twice = [("authorization", &*good), ("authorization", "Bearer x")];
    assert_eq!(gateway.ask("GET", "/", &twice).await.status(), 401);
    assert!(server.requests().is_empty());

    let headers = [twice[0], ("x-auth-subject", "root"), ("connection", "x-auth-subject")];
    assert_eq!(gateway.ask("GET", "/", &headers).await.status(), 200);
    assert_eq!(Vec::from_iter(server.requests()[0].headers.get_all("x-auth-subject")), ["ann"]);
    assert_eq!(gateway.get("/open").await.status(), 200);
}
