use super::*;
use http::HeaderValue;
use proptest::prelude::*;
use staunch_mock::{extended, paused, seeded};

#[tokio::test(start_paused = true)]
async fn quoted_and_bare_spellings_are_one_key() {
    let (server, _, _) = serve(IdempotencyLayer::builder(), [charged()]);
    assert_eq!(outcome(&server, keyed(r"a\b")).await, "201");
    for spelling in [r#""a\\b""#, r" a\b ", r#""a\\b";v=1"#] {
        assert_eq!(outcome(&server, keyed(spelling)).await, "201 replayed", "{spelling}");
    }
    for other in [r"A\b", r#""a, \"b\"""#, &"k".repeat(255)] {
        assert_eq!(outcome(&server, keyed(other)).await, "201", "{other}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_malformed_key_gets_400() {
    let (server, mock, _) = serve(IdempotencyLayer::builder(), [charged()]);
    let long = "k".repeat(256);
    for key in [
        "",
        r#""""#,
        r#""open"#,
        r#""a"b"#,
        r#""a\n""#,
        "a b",
        "a,b",
        r#""a", "b""#,
        "\"\t\"",
        &long,
    ] {
        assert_eq!(outcome(&server, keyed(key)).await, "400 key-malformed", "{key}");
    }
    let two = keyed_with("a", &[("idempotency-key", "a")]);
    assert_eq!(outcome(&server, two).await, "400 key-malformed");
    assert_eq!(mock.count(), 0);
}

#[tokio::test(start_paused = true)]
async fn each_set_of_credentials_has_its_own_keys() {
    let (server, _, _) = serve(IdempotencyLayer::builder(), [charged()]);
    let callers = [
        ("authorization", "a"),
        ("authorization", "b"),
        ("cookie", "a"),
        ("x-api-key", "a"),
        ("accept", "a"),
    ];
    for expected in ["201", "201 replayed"] {
        for caller in callers {
            assert_eq!(outcome(&server, keyed_with("k", &[caller])).await, expected, "{caller:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_principal_keeps_its_keys_through_a_token_refresh() {
    let builder =
        IdempotencyLayer::builder().principal(|request| request.extensions().get().cloned());
    let (server, _, _) = serve(builder, [charged()]);
    let from =
        |who: &str, token| extended(keyed_with("k", &[("authorization", token)]), who.to_owned());
    assert_eq!(outcome(&server, from("ann", "old")).await, "201");
    assert_eq!(outcome(&server, from("ann", "new")).await, "201 replayed");
    assert_eq!(outcome(&server, from("bob", "old")).await, "201");
    assert_eq!(outcome(&server, keyed_with("k", &[("authorization", "old")])).await, "201");
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_header_is_rejected_or_runs_once(bytes in prop::collection::vec(
        prop_oneof![prop::sample::select(b"\"\\;, ab".to_vec()), 0x20_u8..0x7f, 0x80_u8..], 0..8,
    )) {
        let outcomes = paused(async {
            let (server, _, _) = serve(IdempotencyLayer::builder(), [charged()]);
            let make = || {
                let mut request = keyed("");
                request.headers_mut().insert("idempotency-key", HeaderValue::from_bytes(&bytes).unwrap());
                request
            };
            [outcome(&server, make()).await, outcome(&server, make()).await]
        });
        prop_assert!(outcomes == ["201", "201 replayed"] || outcomes == ["400 key-malformed"; 2]);
    }
}
