//! The tally of the breaker's successes and the budget's first attempts.

use crate::lanes::Tally;
use crate::{model, shims::spawn};
use std::sync::Arc;

#[test]
fn a_tally_loses_nothing_while_it_spreads_and_is_taken() {
    model(|| {
        let tally = Arc::new(Tally::default());
        let adders = [1, 2].map(|lane| {
            let tally = tally.clone();
            spawn(lane, move || (0..lane).for_each(|_| tally.add_one()))
        });
        let early = tally.take();
        adders.into_iter().for_each(|adder| adder.join().unwrap());
        assert_eq!(early + tally.take(), 3);
    });
}
