use staunch_health::HealthLayer;
use staunch_mock::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
use tokio::time::sleep;

#[tokio::test(start_paused = true)]
async fn outside_a_drain_a_connection_closes_at_once() {
    let (server, _client) = duplex(64);
    let mut server = HealthLayer::new().handle().linger(server);
    assert_eq!(timed(server.shutdown()).await.1, secs(0));
}

#[tokio::test(start_paused = true)]
async fn in_a_drain_it_waits_for_the_clients_close_or_its_silence_or_the_limit() {
    for (sends_for, closes, lingers) in [(0, true, 0), (7, true, 7), (7, false, 9), (99, true, 30)]
    {
        let health = HealthLayer::new().handle();
        let (server, mut client) = duplex(64);
        let mut server = health.linger(server);
        drop(health.drain());
        tokio::spawn(async move {
            assert_eq!(client.read(&mut [0]).await.unwrap(), 0, "the server's side shuts first");
            for _ in 0..sends_for {
                sleep(secs(1)).await;
                let _ = client.write_all(&[0; 999]).await;
            }
            sleep(secs(if closes { 0 } else { 999 })).await;
        });
        let (result, took) = timed(server.shutdown()).await;
        assert_eq!((result.is_ok(), took), (true, secs(lingers)));
    }
}
