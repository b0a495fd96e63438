use staunch_core::Error;
use staunch_fallback::FallbackLayer;
use std::io;

#[tokio::test]
async fn the_fallback_of_a_function_runs_only_on_an_error_and_is_told_of_it() {
    let (layer, borrowed) = (FallbackLayer::new(), String::from("own"));
    let spare = async |cause: Error| Ok(format!("{cause:#}"));
    assert_eq!(
        layer.run(|| async { io::Result::Ok(borrowed.clone()) }, spare).await.unwrap(),
        "own"
    );
    let failing = || async { Err(io::Error::other("down")) };
    assert_eq!(layer.run(failing, spare).await.unwrap(), "the call failed: down");
}

#[tokio::test]
async fn two_failures_of_a_function_make_one_error() {
    let failing = || async { Err::<(), _>(io::Error::other("down")) };
    let error =
        FallbackLayer::new().run(failing, async |_| Err("no spare".into())).await.unwrap_err();
    assert_eq!(
        format!("{error:#}"),
        "the call failed: no spare; it was the fallback after: the call failed: down"
    );
}
