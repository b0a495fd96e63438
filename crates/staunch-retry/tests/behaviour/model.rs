//! Random histories, against a budget that keeps every coin in a list.

use crate::around;
use proptest::prelude::*;
use staunch_core::{Backoff, Budget};
use staunch_mock::{get, paused, secs, seeded, send};
use staunch_retry::RetryLayer;
use std::collections::VecDeque;
use tokio::time::sleep;

/// A coin is a quarter of a retry.
struct Purse {
    /// The second in which each earned coin expires.
    earned: VecDeque<u64>,
    reserve: u64,
    most: u64,
    refill: u64,
    /// Earned coins spent lately, which the refill makes up for first.
    owed: u64,
}

impl Purse {
    fn tick(&mut self, now: u64) {
        self.earned.retain(|&expires| expires > now);
        self.reserve = self.most.min(self.reserve + self.refill - self.owed);
        self.owed = 0;
    }

    fn spend(&mut self) -> bool {
        let earned = self.earned.len().min(4);
        let Some(left) = self.reserve.checked_sub(4 - earned as u64) else { return false };
        self.earned.drain(..earned);
        (self.reserve, self.owed) = (left, self.refill.min(self.owed + earned as u64));
        true
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn the_budget_pays_for_what_the_model_pays_for(
        (ratio, reserve, refill) in (0..=4_u64, 1..5_u32, 0..=6_u64),
        calls in prop::collection::vec((prop_oneof![4 => Just(0), 1 => 0..13_u64], any::<bool>()), 1..120),
    ) {
        paused(async {
            let budget = Budget::builder()
                .ratio(ratio as f64 / 4.0)
                .reserve(reserve)
                .refill_per_second(refill as f64 / 4.0);
            let once = RetryLayer::builder().max_retries(1).backoff(Backoff::fixed(secs(0)));
            let (service, mock) = around(once.budget(budget.build().unwrap()), [200]);

            let (most, mut now, mut period) = (4 * u64::from(reserve), 0, 0);
            let mut purse = Purse { earned: VecDeque::new(), reserve: most, most, refill, owed: 0 };
            for (gap, fails) in [(0, false)].into_iter().chain(calls) {
                sleep(secs(gap)).await;
                for _ in 0..gap {
                    now += 1;
                    purse.tick(now);
                }
                // Periods of 5 s follow each other, unless a whole one has passed in silence.
                period = if now < period + 10 { period + (now - period) / 5 * 5 } else { now };
                purse.earned.extend((0..ratio).map(|_| period + 10));

                mock.script([if fails { 503 } else { 200 }]);
                let before = mock.count();
                send(&service, get()).await.unwrap();
                assert_eq!(mock.count() - before == 2, fails && purse.spend(), "at {now} s");
            }
        });
    }
}
