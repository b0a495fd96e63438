//! Random arrivals, against a bucket of tokens.

use crate::{around, refusal};
use proptest::prelude::*;
use staunch_mock::{extended, get, ms, paused, seeded};
use staunch_rate_limit::RateLimitLayer;
use tokio::time::sleep;

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn the_limit_admits_what_a_token_bucket_admits(
        (count, interval, burst) in (1..20_u32, 1..200_u64, 3..10_u32),
        calls in prop::collection::vec((prop_oneof![Just(0), 0..100_u64, 0..3_000_u64], 1..=3_u32), 1..60),
    ) {
        paused(async {
            let per = ms(interval * u64::from(count));
            let (service, _) = around(RateLimitLayer::builder().rate(count, per).burst(burst));
            // Tokens are counted in the milliseconds that earn them.
            let capacity = interval * u64::from(burst);
            let mut tokens = capacity;
            for (gap, cost) in calls {
                sleep(ms(gap)).await;
                tokens = capacity.min(tokens + gap);
                let price = interval * u64::from(cost);
                let lacking = (price > tokens).then(|| ms(price - tokens));
                tokens -= if lacking.is_none() { price } else { 0 };

                let costly = RateLimitLayer::overriding(move |limit| limit.cost(cost));
                assert_eq!(refusal(&service, extended(get(), costly)).await, lacking);
            }
        });
    }
}
