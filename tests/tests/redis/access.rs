//! Settings, passwords and TLS.

use crate::support::*;

const PASSWORD: &str = "hunter2";

fn url_with(server: &RedisServer, password: &str) -> String {
    format!("redis://:{password}@{}", server.addr())
}

#[test]
fn a_bad_setting_is_named_and_no_password_is_shown() {
    let url = format!("redis://user:{PASSWORD}@127.0.0.1:1");
    let good = || RedisStore::builder(&url);
    let store = good().build().unwrap();
    assert!(!format!("{:?} {store:?}", good()).contains(PASSWORD));
    let bad = [
        ("url", RedisStore::builder("")),
        ("url", RedisStore::builder(url.replace("redis:", "http:"))),
        ("url", RedisStore::builder(format!("{url}/{PASSWORD}"))),
        ("url", RedisStore::builder(format!("{url}?protocol={PASSWORD}"))),
        ("url", RedisStore::builder(format!("redis://user:{PASSWORD}/x@127.0.0.1"))),
        ("url", good().cluster_node("redis://user:other@127.0.0.1:2")),
        ("url", good().root_certificates("unused")),
        ("prefix", good().prefix("")),
        ("prefix", good().prefix("{app}")),
        ("prefix", good().prefix("app*")),
        ("timeout", good().timeout(ms(0))),
        ("max_in_flight", good().max_in_flight(0)),
        ("max_in_flight", good().max_in_flight(usize::MAX)),
        ("max_table_bytes", good().max_table_bytes(0)),
    ];
    for (setting, builder) in bad {
        let error = builder.build().unwrap_err();
        assert_eq!(error.setting(), setting, "{error}");
        assert!(!format!("{error:?}").contains(PASSWORD), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_password_is_used_and_is_in_no_error() {
    let guarded = RedisServer::start_with(&["--requirepass", PASSWORD]);
    let quoting = RedisServer::start_with(&["--rename-command", "AUTH", ""]);
    let count = async |url| {
        let store = RedisStore::builder(url).timeout(std::time::Duration::MAX).build().unwrap();
        store.count(&Table::durable("kept")).await
    };
    assert_eq!(count(url_with(&guarded, PASSWORD)).await.unwrap().records, 0);
    for (url, cause) in [
        (guarded.url(), "NOAUTH"),
        (url_with(&guarded, "hunter22"), "WRONGPASS"),
        (url_with(&quoting, PASSWORD), "AUTH"),
    ] {
        let error = format!("{:?}", count(url).await.unwrap_err());
        assert!(error.contains(cause) && !error.contains(PASSWORD), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn tls_checks_both_certificates() {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (certificate, key) = (made.cert.pem(), made.signing_key.serialize_pem());
    // The files must be there before the server that reads them.
    let holder = RedisServer::start();
    let [certificate_file, key_file] = [("crt", &certificate), ("key", &key)].map(|(name, pem)| {
        let path = holder.dir().join(name);
        std::fs::write(&path, pem).unwrap();
        path.to_str().unwrap().to_owned()
    });
    let server = RedisServer::start_with(
        [
            ["--tls-port", "SPARE"],
            ["--tls-cert-file", &certificate_file],
            ["--tls-key-file", &key_file],
            ["--tls-ca-cert-file", &certificate_file],
        ]
        .as_flattened(),
    );
    let _ = (*staunch_tests::provider()).clone().install_default();
    let url = format!("rediss://127.0.0.1:{}", server.spare_port());
    let anonymous = RedisStore::builder(url).timeout(secs(20));
    let known = anonymous.clone().client_certificate(&*certificate, &*key);
    let table = Table::durable("kept");

    for refused in [known.clone(), anonymous.clone().root_certificates(&*certificate)] {
        refused.build().unwrap().count(&table).await.unwrap_err();
    }
    let store = Subject::new(known.root_certificates(&*certificate).build().unwrap());
    store.put(&table, "k", Draft::new("v")).await;
    assert_eq!(store_on(&server).text(&table, "k").await.unwrap(), "v");
    let keyless = anonymous.client_certificate(certificate, "no key").build();
    assert_eq!(keyless.unwrap_err().setting(), "client_certificate");
}
