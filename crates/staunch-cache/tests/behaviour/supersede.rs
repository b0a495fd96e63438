use crate::*;
use staunch_cache::CoalesceLayer;
use staunch_cache::coalesce::Coalesce;
use staunch_core::ErrorKind;

fn searching(max_keys: usize) -> (Coalesce<Mock>, Mock) {
    let mock = Mock::new([Reply::status(200).after(secs(1))]);
    let builder = CoalesceLayer::builder()
        .max_keys(max_keys)
        .supersede(|request| Some(request.uri().path().into()));
    (builder.build().unwrap().layer(mock.clone()), mock)
}

#[tokio::test(start_paused = true)]
async fn each_newer_request_cancels_the_one_before() {
    let (service, mock) = searching(1);
    for path in ["/first", "/second"] {
        let mut older = start(send(&service, at(path))).await;
        for query in ["a", "ab"] {
            let newer = start(send(&service, at(&format!("{path}?{query}")))).await;
            assert_eq!(mock.in_flight(), 1);
            assert_eq!(older.await.unwrap().unwrap_err().kind(), ErrorKind::Superseded);
            older = newer;
        }
        assert_eq!(older.await.unwrap().unwrap().status(), 200);
    }
}

#[tokio::test(start_paused = true)]
async fn another_key_or_another_user_cancels_nothing() {
    for (one, two) in
        [(at("/a"), at("/b")), (with(&[("cookie", "ann")]), with(&[("cookie", "bob")]))]
    {
        let (service, _) = searching(10);
        let (one, two) = tokio::join!(fetch(&service, one), fetch(&service, two));
        assert_eq!((one.status, two.status), (200, 200));
    }
}
