use http::{Response, StatusCode};
use http_body::Body;
use staunch_core::{Error, ErrorKind, RespondLayer, ResponseBody};
use staunch_mock::{
    Events, Logs, Mock, Reply, TestBody, assert_body_is_kept, get, read, request, send,
};
use tower::{Layer, Service, ServiceExt};

fn failing(kind: ErrorKind) -> Reply {
    Reply::error(move || Error::from(kind))
}

async fn answer(reply: Reply, content_type: &str) -> Response<ResponseBody<TestBody>> {
    let service = RespondLayer::new().layer(Mock::new([reply]));
    let Ok(response) =
        send(&service, request("POST", "/", &[("content-type", content_type)])).await;
    response
}

#[tokio::test]
async fn each_error_becomes_a_problem_document() {
    for (reply, status, wait) in [
        (failing(ErrorKind::CircuitOpen), 503, true),
        (failing(ErrorKind::BulkheadFull), 503, true),
        (failing(ErrorKind::RateLimited), 429, true),
        (failing(ErrorKind::Timeout), 504, false),
        (failing(ErrorKind::Inner), 502, false),
        (Reply::error(tower::load_shed::error::Overloaded::new), 503, true),
        (Reply::error(tower::timeout::error::Elapsed::new), 504, false),
    ] {
        let response = answer(reply, "text/plain").await;
        assert_eq!(response.status(), status);
        assert_eq!(response.headers()["content-type"], "application/problem+json");
        assert_eq!(response.headers().get("retry-after").is_some_and(|wait| wait == "1"), wait);
        let problem: serde_json::Value = serde_json::from_str(read(response).await.text()).unwrap();
        assert_eq!(problem["status"], status);
    }
}

#[tokio::test]
async fn a_grpc_request_gets_a_grpc_status_and_no_body() {
    use ErrorKind::*;
    for (kind, code) in [
        (CircuitOpen, "14"),
        (BulkheadFull, "14"),
        (RateLimited, "8"),
        (Timeout, "4"),
        (Inner, "14"),
    ] {
        let response = answer(failing(kind), "application/grpc+proto").await;
        assert_eq!(response.status(), 200);
        assert_eq!(response.headers()["content-type"], "application/grpc");
        assert_eq!(response.headers()["grpc-status"], code);
        assert_eq!(response.headers().contains_key("grpc-retry-pushback-ms"), kind.is_refusal());
        assert!(response.body().is_end_stream());
    }
}

#[tokio::test]
async fn grpc_web_is_answered_in_its_own_content_type() {
    for name in ["application/grpc-web", "application/grpc-web-text"] {
        assert_eq!(answer(failing(ErrorKind::Timeout), name).await.headers()["content-type"], name);
    }
}

#[tokio::test]
async fn inner_error_text_is_logged_and_never_sent() {
    for content_type in ["text/plain", "application/grpc"] {
        let logs = Logs::capture();
        let (head, body) =
            answer(Reply::error(|| "table users is locked"), content_type).await.into_parts();
        assert!(!format!("{head:?} {}", read(body).await.text()).contains("users"));
        assert!(logs.named("responded")[0].fields["error"].contains("table users is locked"));
    }
}

#[tokio::test]
async fn a_readiness_error_is_answered_by_the_next_call_only() {
    let mock = Mock::new([200]);
    let mut service = RespondLayer::new().layer(mock.clone());
    mock.fail_ready_once();
    for status in [502, 200] {
        let Ok(ready) = ServiceExt::<http::Request<TestBody>>::ready(&mut service).await;
        assert_eq!(ready.call(get()).await.unwrap().status(), status);
    }
    assert_eq!(mock.count(), 1);
}

#[tokio::test]
async fn a_custom_mapping_sees_errors_only() {
    let events = Events::default();
    let layer = RespondLayer::builder().on_event(events.listener()).map(|error, mut answer| {
        *answer.status_mut() = StatusCode::IM_A_TEAPOT;
        answer.map(|_| error.kind().to_string())
    });
    let service =
        layer.build().unwrap().layer(Mock::new([failing(ErrorKind::Timeout), Reply::status(500)]));

    let mapped = send(&service, get()).await.unwrap();
    assert_eq!(mapped.status(), 418);
    assert_eq!(read(mapped).await.text(), "timeout");
    assert_eq!(send(&service, get()).await.unwrap().status(), 500);
    assert_eq!(events.names(), ["responded"]);
    assert_eq!(
        (events.all()[0].status, events.all()[0].error),
        (Some(418), Some(ErrorKind::Timeout))
    );
}

#[tokio::test]
async fn the_response_body_is_kept() {
    assert_body_is_kept(RespondLayer::new()).await;
}

#[tokio::test]
async fn a_head_request_gets_the_length_and_no_body() {
    let service = RespondLayer::new().layer(Mock::new([failing(ErrorKind::Timeout)]));
    let length = read(send(&service, get()).await.unwrap()).await.text().len();
    let Ok(response) = send(&service, request("HEAD", "/", &[])).await;
    assert_eq!(response.headers()["content-length"], length.to_string());
    assert!(response.body().is_end_stream());
}
