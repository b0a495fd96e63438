use crate::{around, one_a_second, passes};
use http::{HeaderName, HeaderValue};
use staunch_mock::*;
use tokio::time::sleep;
use tower::Layer;

#[tokio::test(start_paused = true)]
async fn each_origin_has_one_limit_however_it_is_spelled() {
    let (service, _) = around(one_a_second().per_origin());
    for (host, expected) in [("a.test", true), ("A.TEST:80", false), ("a.test:81", true)] {
        assert_eq!(passes(&service, get_from(host)).await, expected, "{host}");
    }
}

#[tokio::test(start_paused = true)]
async fn each_header_value_has_a_limit_and_requests_without_share_one() {
    let (service, _) = around(one_a_second().per_header(HeaderName::from_static("x-api-key")));
    let long = |last| [vec![b'k'; 999], vec![last]].concat();
    let values = [b"a".to_vec(), vec![], vec![0xfe], vec![0xff], long(b'1'), long(b'2')];
    for expected in [true, false] {
        for value in &values {
            let mut request = get();
            request.headers_mut().insert("x-api-key", HeaderValue::from_bytes(value).unwrap());
            assert_eq!(passes(&service, request).await, expected, "{value:?}");
        }
        assert_eq!(passes(&service, get()).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn each_extension_value_has_a_limit_that_the_handle_shows() {
    let layer = one_a_second().burst(3).per_extension::<u32>().build().unwrap();
    let service = layer.layer(Mock::new([200]));
    for tenant in [1_u32, 1, 2] {
        assert!(passes(&service, extended(get(), tenant)).await);
    }
    let left = |key| layer.handle().for_key(key).unwrap().status().remaining;
    assert_eq!((left("1"), left("2"), layer.handle().statuses().len()), (1, 2, 2));
    assert!(one_a_second().build().unwrap().handle().for_key("1").is_none());
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_keys_is_bounded_and_buys_no_one_a_new_burst() {
    let events = Events::default();
    let builder = one_a_second().per_origin().max_keys(2).on_event(events.listener());
    let layer = builder.build().unwrap();
    let mock = Mock::new([200]);
    let service = layer.layer(mock.clone());
    for host in 0..1000 {
        passes(&service, get_from(&format!("h{host}.test"))).await;
    }
    assert_eq!((mock.count(), layer.handle().statuses().len()), (3, 2));
    assert!(!passes(&service, get_from("h0.test")).await);

    sleep(secs(1)).await;
    assert!(passes(&service, get_from("a.test")).await);
    assert!(passes(&service, get_from("b.test")).await);
    assert_eq!(events.names().iter().filter(|&&name| name == "keys_full").count(), 998);
}
