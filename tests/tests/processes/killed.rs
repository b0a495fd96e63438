//! `kill -9` on redb.

use super::*;
use futures_util::future::join_all;
use staunch::RedbStore;
use std::time::Duration;
use tokio::sync::Notify;
use tokio::time::sleep;

#[derive(Default)]
struct Seen {
    /// Orders, and whether they were answered.
    charges: Vec<(String, bool)>,
    letters: Vec<(String, String)>,
}

/// Sends charges and letters in turn until the server is gone.
async fn work(caller: &Caller, name: String, answered: &Notify) -> Seen {
    let mut seen = Seen::default();
    loop {
        let order = format!("{name}-{}", seen.charges.len());
        let charge = caller.post("/charges", &order).await;
        seen.charges.push((order.clone(), charge.is_some()));
        let Some(charge) = charge else { return seen };
        assert_eq!(charge, (200, format!("charged {order}")));
        answered.notify_one();

        let Some((status, id)) = caller.post("/letters", &order).await else { return seen };
        assert_eq!(status, 200);
        seen.letters.push((id, order));
    }
}

#[tokio::test]
async fn a_hundred_kills_lose_no_letter_and_start_no_handler_twice() {
    let directory = tempfile::tempdir().unwrap();
    let (file, log) = (directory.path().join("state.redb"), directory.path().join("log"));
    let mut random = fastrand::Rng::with_seed(7);
    let (mut all, mut unknown, mut checked) = (Seen::default(), 0, 0);

    for round in 0..=100 {
        if round % 10 == 0 {
            // Some die while they create, open or repair the file.
            let _early = spawn(&file, &log);
            sleep(Duration::from_millis(random.u64(..60))).await;
        }
        let mut server = spawn(&file, &log);
        let caller = server.caller();
        // The last round checks everything once more.
        for (order, answered) in &all.charges[if round == 100 { 0 } else { checked }..] {
            let (status, body) = caller.post("/charges", order).await.unwrap();
            if status == 409 && !answered && body.contains("outcome-unknown") {
                unknown += usize::from(round == 100);
            } else {
                assert_eq!((status, body), (200, format!("charged {order}")));
            }
        }
        checked = all.charges.len();
        if round == 100 {
            break;
        }

        let answered = Notify::new();
        let workers = (0..4).map(|worker| work(&caller, format!("{round}-{worker}"), &answered));
        let kill = async {
            answered.notified().await;
            sleep(Duration::from_micros(random.u64(..50_000))).await;
            drop(server);
        };
        for seen in tokio::join!(join_all(workers), kill).0 {
            all.charges.extend(seen.charges);
            all.letters.extend(seen.letters);
        }
    }

    let started = started(&log);
    println!("{} charges, {unknown} unknown, {} letters", all.charges.len(), all.letters.len());
    assert!(all.charges.iter().all(|(order, answered)| !answered || started.contains(order)));
    assert!(unknown > 0 && !all.letters.is_empty(), "no kill came at a telling moment");
    assert_kept(RedbStore::open(&file).unwrap(), &all.letters).await;
}
