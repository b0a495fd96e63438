use staunch_health::termination;
use staunch_mock::{ms, secs};
use std::pin::pin;
use std::process::{Command, id};
use tokio::time::timeout;

#[tokio::test]
async fn either_signal_ends_the_wait_even_if_it_comes_before_the_first_poll() {
    let mut unsignalled = pin!(termination().unwrap());
    assert!(timeout(ms(20), &mut unsignalled).await.is_err());
    for signal in ["TERM", "INT"] {
        let waiting = termination().unwrap();
        let to_self = format!("kill -s {signal} {}", id());
        assert!(Command::new("sh").args(["-c", &to_self]).status().unwrap().success());
        timeout(secs(60), waiting).await.expect(signal);
    }
}
