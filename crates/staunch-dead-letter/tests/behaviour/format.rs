//! Stored bytes: those of version 1, and those that cannot be read.

use crate::support::*;
use proptest::prelude::*;
use std::time::UNIX_EPOCH;

const VERSION_1: &[u8] = include_bytes!("../fixtures/dead-letter-v1.bin");

async fn holding(
    records: impl IntoIterator<Item = (String, Vec<u8>)>,
) -> (MemoryStore, DeadLetterLayer) {
    let store = MemoryStore::new();
    for (id, bytes) in records {
        let draft = Draft::new(bytes).tagged(7).due(ms(0));
        let _ = store.write(&table(), &id, Expect::Any, Some(draft)).await.unwrap();
    }
    (store.clone(), kept_in(store).build().unwrap())
}

#[tokio::test(start_paused = true)]
async fn version_1_is_read_and_redriven() {
    let (_, layer) = holding([("old".into(), VERSION_1.into())]).await;
    let letter = letter(&layer, "old").await;
    let seconds = |time: std::time::SystemTime| time.duration_since(UNIX_EPOCH).unwrap().as_secs();
    let times = [letter.sent_at(), letter.failed_at(), letter.redriven_at().unwrap()];
    assert_eq!(times.map(seconds), [1_700_000_000, 1_700_000_002, 1_700_000_032]);
    assert_eq!((letter.cause(), letter.status().unwrap().as_u16()), ("the answer was 503", 503));
    assert_eq!((letter.attempts(), letter.redrives(), letter.maybe_processed()), (4, 1, true));
    assert_eq!(letter.redrive_failure(), Some("the answer was 502"));
    assert_eq!(letter.withheld(), [Withheld::Userinfo, Withheld::Header("authorization".into())]);

    let upstream = Mock::new([200]);
    assert_eq!(pass(&layer, &upstream).await.delivered, 1);
    let Call { head, body, .. } = &upstream.calls()[0];
    assert_eq!(
        format!("{} {} {:?}", head.method, head.uri, head.version),
        "POST http://a.test/orders?n=1 HTTP/2.0"
    );
    assert_eq!(head.extensions.get(), Some(&staunch_core::SafeToRepeat(true)));
    assert_eq!(upstream.sent("idempotency-key"), ["k1"]);
    assert_eq!((body.text(), body.trailers["x-sum"].as_bytes()), ("tea", &b"3"[..]));
}

#[tokio::test(start_paused = true)]
async fn unreadable_records_are_named_left_alone_and_block_nothing() {
    let newer = [&[2], &VERSION_1[1..]].concat();
    for count in [2, 31, 32, 100] {
        let bytes =
            |number| if number == 0 { newer.clone() } else { b"\x01 not a letter".to_vec() };
        let (store, layer) =
            holding((0..count).map(|number| (format!("!{number:03}"), bytes(number)))).await;
        for _ in 0..40 {
            keep(&layer, get(), 503).await;
        }
        let letters = layer.handle();
        let listed = letters.list(None, 999).await.unwrap();
        assert_eq!(listed.iter().filter(|(_, letter)| letter.is_ok()).count(), 40);
        let unknown = format!("{:#}", listed[0].1.as_ref().unwrap_err());
        assert!(unknown.contains("the dead letter is of version 2"), "{unknown}");
        let damaged = letters.get("!001").await.unwrap_err();
        assert!(matches!(damaged.find(), Some(StoreError::Damaged { .. })));
        assert_eq!(letters.put_back("!001").await.unwrap_err().kind(), ErrorKind::Store);

        let pass = pass(&layer, &Mock::new([200])).await;
        assert_eq!((pass.delivered, pass.unreadable), (40, count));
        let left = store.list(&table(), None, 999).await.unwrap();
        assert_eq!(left.len() as u64, count);
        assert!(
            left.iter()
                .zip(0..)
                .all(|((_, record), n)| record.tag == 7 && record.value == bytes(n))
        );
        assert!(letters.delete("!001").await.unwrap());
    }
}

#[tokio::test(start_paused = true)]
async fn a_page_of_32_unreadable_letters_makes_a_pass_read_the_whole_table() {
    // The schedule twice; or the schedule, and then the table in pages of 32, up to an empty one.
    for (count, reads) in [(31, 2), (32, 3), (33, 4)] {
        let (memory, _) = holding((0..count).map(|n| (n.to_string(), b"rubbish".into()))).await;
        let store = FaultyStore::over(&memory);
        let pass = pass(&kept_in(store.clone()).build().unwrap(), &Mock::new([200])).await;
        assert_eq!((pass.unreadable, store.calls()), (count, reads));
    }
}

async fn with_damaged_rows(count: u64) -> DeadLetterLayer {
    let store = Shaky::taking(ms(0));
    for number in 0..count {
        let (id, draft) = (format!("!{number}"), Draft::new(VERSION_1).tagged(DAMAGED).due(ms(0)));
        let _ = store.write(&table(), &id, Expect::Any, Some(draft)).await.unwrap();
    }
    kept_in(store).build().unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_row_that_the_store_cannot_read_can_be_deleted() {
    let letters = with_damaged_rows(1).await.handle();
    assert_eq!(letters.get("!0").await.unwrap_err().kind(), ErrorKind::Store);
    let (id, letter) = letters.list(None, 9).await.unwrap().remove(0);
    assert!(letter.is_err());
    assert!(letters.delete(&id).await.unwrap());
    assert!(letters.get(&id).await.unwrap().is_none());
}

#[tokio::test(start_paused = true)]
async fn rows_that_the_store_cannot_read_are_counted_and_block_nothing() {
    for count in [1, 32] {
        let layer = with_damaged_rows(count).await;
        keep(&layer, get(), 503).await;
        let pass = pass(&layer, &Mock::new([200])).await;
        assert_eq!((pass.delivered, pass.unreadable), (1, count));
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_changed_byte_is_an_error(at in 0..VERSION_1.len(), flip in 1..=u8::MAX) {
        let mut bytes = VERSION_1.to_vec();
        bytes[at] ^= flip;
        let read = paused(async { holding([("id".into(), bytes)]).await.1.handle().get("id").await });
        prop_assert_eq!(read.unwrap_err().kind(), ErrorKind::Store);
    }
}
