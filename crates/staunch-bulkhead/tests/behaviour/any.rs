use crate::{is_full, one_permit, unread};
use staunch_core::{Error, ErrorKind};
use staunch_mock::*;
use std::future::{pending, ready};
use std::io;
use tokio::time::sleep;
use tower::{Layer, service_fn};

#[tokio::test(start_paused = true)]
async fn functions_and_services_share_the_permits_the_events_and_the_handle() {
    let events = Events::default();
    let layer = one_permit().pool("bulk", 1).on_event(events.listener()).build().unwrap();
    let http = layer.layer(Mock::new([unread()]));
    let other = layer.for_any().layer(service_fn(|n: u8| ready(Ok::<_, io::Error>(n + 1))));
    let inside = layer.run_any(|| async {
        assert!(is_full(&http, "a.test").await);
        assert_eq!(send(&other, 1).await.unwrap_err().kind(), ErrorKind::BulkheadFull);
        layer.in_pool("bulk").unwrap().run_any(|| ready(layer.handle().statuses())).await.unwrap()
    });
    assert_eq!(inside.await.unwrap().iter().map(|it| it.in_flight).collect::<Vec<_>>(), [1, 1]);
    assert_eq!(events.names(), ["refused"; 2]);
    assert_eq!(send(&other, 1).await.unwrap(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_function_borrows_keeps_its_error_type_and_is_not_called_when_refused() {
    let (layer, mut calls) = (one_permit().build().unwrap(), 0);
    let mut fail = || {
        calls += 1;
        ready(Err::<(), _>(io::Error::from(io::ErrorKind::NotFound)))
    };
    assert_eq!(layer.run(&mut fail).await.unwrap_err().kind(), io::ErrorKind::NotFound);
    let refusal = layer.run_any(|| layer.run(&mut fail)).await.unwrap().unwrap_err();
    assert_eq!((refusal.downcast::<Error>().unwrap().kind(), calls), (ErrorKind::BulkheadFull, 1));
}

#[tokio::test(start_paused = true)]
async fn functions_wait_their_turn_for_no_longer_than_allowed() {
    let layer = one_permit().queue(2).max_wait(secs(3)).build().unwrap();
    let call = || timed(async { layer.run_any(|| sleep(secs(2))).await.is_ok() });
    let ends = tokio::join!(biased; call(), call(), call(), call());
    assert_eq!(ends, ((true, secs(2)), (true, secs(4)), (false, secs(3)), (false, secs(0))));
    assert_eq!((layer.handle().status().in_flight, layer.handle().status().queued), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn a_function_that_is_dropped_or_panics_leaks_nothing() {
    let layer = one_permit().queue(1).build().unwrap();
    let hang = |layer: staunch_bulkhead::BulkheadLayer| {
        start(async move { layer.run_any(pending::<()>).await })
    };
    let (running, queued) = (hang(layer.clone()).await, hang(layer.clone()).await);
    cancel(queued).await;
    cancel(running).await;
    let handle = layer.handle();
    let task =
        start(async move { layer.run_any(|| async { panic!("scripted") }).await.is_ok() }).await;
    assert!(task.await.unwrap_err().is_panic());
    assert_eq!((handle.status().in_flight, handle.status().queued), (0, 0));
}
