use http::Response;
use staunch_core::{Outcome, Repeat, UpstreamHealth, Verdict};
use staunch_mock::ms;

fn answer(status: u16, content_type: &str, headers: &[(&str, &str)]) -> Verdict {
    let head = Response::builder().status(status).header("content-type", content_type);
    let head = headers.iter().fold(head, |head, &(name, value)| head.header(name, value));
    Outcome::of_response(&head.body(()).unwrap()).default_verdict()
}

#[test]
fn every_grpc_status_follows_the_table() {
    for code in 0..20 {
        let expected = match code {
            1 => Verdict::IGNORED,
            8 => Verdict::THROTTLED,
            15 => Verdict::new(Repeat::Never, UpstreamHealth::Failure),
            2 | 4 | 13 | 14 | 17.. => Verdict::FAILURE,
            _ => Verdict::SUCCESS,
        };
        assert_eq!(
            answer(200, "application/grpc", &[("grpc-status", &code.to_string())]),
            expected,
            "{code}"
        );
    }
}

#[test]
fn an_unreadable_status_is_a_failure() {
    for code in ["", "ok", "-1", "99999999999999999999999"] {
        assert_eq!(
            answer(200, "application/grpc", &[("grpc-status", code)]),
            Verdict::FAILURE,
            "{code}"
        );
    }
}

#[test]
fn the_status_is_read_only_from_a_grpc_200() {
    let unavailable = [("grpc-status", "14")];
    for content_type in ["application/grpc+proto", "Application/GRPC", "application/grpc-web+proto"]
    {
        assert_eq!(answer(200, content_type, &unavailable), Verdict::FAILURE, "{content_type}");
    }
    assert_eq!(answer(200, "application/json", &unavailable), Verdict::SUCCESS);
    assert_eq!(answer(503, "application/grpc", &[("grpc-status", "0")]), Verdict::FAILURE);
    let forbidden = [("grpc-status", "14"), ("grpc-retry-pushback-ms", "-1")];
    assert_eq!(answer(503, "application/grpc", &forbidden).repeat(), Repeat::Never);
}

#[test]
fn pushback_is_a_hint_or_forbids_a_retry() {
    let never = Verdict::FAILURE.with_repeat(Repeat::Never);
    for (code, pushback, expected) in [
        ("14", "250", Verdict::FAILURE.with_hint(Some(ms(250)))),
        ("8", "250", Verdict::THROTTLED.with_hint(Some(ms(250)))),
        ("14", "0", Verdict::FAILURE),
        ("14", "-1", never),
        ("14", "soon", never),
        ("3", "250", Verdict::SUCCESS),
    ] {
        let headers = [("grpc-status", code), ("grpc-retry-pushback-ms", pushback)];
        assert_eq!(answer(200, "application/grpc", &headers), expected, "{code}, {pushback}");
    }
}
