use staunch_core::Key;

fn origin(uri: &str) -> Option<String> {
    Key::origin(&uri.parse().unwrap()).map(|key| key.as_str().to_owned())
}

#[test]
fn an_origin_is_scheme_host_and_port_in_one_spelling() {
    for (uri, expected) in [
        ("http://a.test", "http://a.test:80"),
        ("HTTP://A.Test:80/path?query", "http://a.test:80"),
        ("http://a.test:0080", "http://a.test:80"),
        ("http://a.test:/", "http://a.test:80"),
        ("http://ann:123@a.test", "http://a.test:80"),
        ("https://a.test", "https://a.test:443"),
        ("https://a.test:80", "https://a.test:80"),
        ("http://192.0.2.1", "http://192.0.2.1:80"),
        ("http://[2001:DB8::1]", "http://[2001:db8::1]:80"),
        ("http://[2001:db8::1]:8080", "http://[2001:db8::1]:8080"),
    ] {
        assert_eq!(origin(uri).as_deref(), Some(expected), "{uri}");
    }
}

#[test]
fn a_uri_without_a_host_has_no_origin() {
    assert_eq!([origin("/path"), origin("*")], [None, None]);
}

#[test]
fn long_origins_are_bounded_and_stay_distinct() {
    let [one, two] =
        [1, 2].map(|n| origin(&format!("http://{}{n}.test", "a".repeat(5000))).unwrap());
    assert!(one.len() <= 320);
    assert_ne!(one, two);
}

#[test]
fn a_long_key_ends_in_a_hash_that_no_release_may_change() {
    let key = origin(&format!("http://{}.test", "a".repeat(400))).unwrap();
    assert_eq!(key, format!("http://{}#a04b95c827aa7b6b", "a".repeat(296)));
}
