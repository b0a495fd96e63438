use crate::{around, one_second};
use http::Response;
use staunch_core::{Error, TimeLimit, deadline};
use staunch_mock::*;
use staunch_timeout::TimeoutLayer;
use tokio::time::{Instant, sleep};
use tower::{Layer, service_fn};

#[tokio::test(start_paused = true)]
async fn the_deadline_is_in_force_in_call_and_poll_and_nowhere_else() {
    let service = TimeoutLayer::new(secs(5)).layer(service_fn(|_| {
        assert_eq!(deadline::remaining(), Some(secs(5)));
        async {
            sleep(secs(2)).await;
            assert_eq!(deadline::remaining(), Some(secs(3)));
            Ok::<_, Error>(Response::new(String::new()))
        }
    }));
    let (result, beside) = tokio::join!(send(&service, get()), async { deadline::current() });
    assert!(result.is_ok());
    assert_eq!((beside, deadline::current()), (None, None));
}

#[tokio::test(start_paused = true)]
async fn of_nested_timeouts_the_sooner_sets_the_deadline_and_fires_alone() {
    for (outer, inner, name) in [(1, 5, "outer"), (5, 1, "inner")] {
        let events = Events::default();
        let named =
            |name, limit| one_second().name(name).limit(secs(limit)).on_event(events.listener());
        let (service, mock) = around(named("inner", inner), [Reply::hang()]);
        let (result, took) =
            timed(send(&named("outer", outer).build().unwrap().layer(service), get())).await;
        assert_eq!((result.unwrap_err().layer(), took), (Some(name), secs(1)));
        assert_eq!(mock.calls()[0].remaining, Some(secs(1)));
        assert_eq!(events.names(), ["timed_out"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_callers_deadline_fires_under_its_own_name_only_if_it_is_sooner() {
    for (left, fired) in [(ms(10), TimeLimit::Deadline), (secs(1), TimeLimit::Head)] {
        let (service, _) = around(one_second(), [Reply::hang()]);
        let (result, took) =
            timed(deadline::until(Instant::now() + left, send(&service, get()))).await;
        assert_eq!((result.unwrap_err().limit(), took), (Some(fired), left));
    }
}
