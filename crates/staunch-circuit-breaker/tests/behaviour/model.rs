//! Random histories, against a breaker that keeps every result in a list.

use crate::{Rig, after_failures};
use proptest::prelude::*;
use staunch_circuit_breaker::Window;
use staunch_mock::{paused, secs, seeded};

enum State {
    /// The second of each result, and whether it failed.
    Closed(Vec<(u64, bool)>),
    Open {
        until: u64,
    },
    HalfOpen {
        successes: u32,
    },
}

#[derive(Debug)]
struct Rules {
    in_a_row: usize,
    rate: f64,
    min_calls: usize,
    by_time: bool,
}

impl Rules {
    fn trip(&self, results: &[(u64, bool)], now: u64) -> bool {
        let newest = results.iter().rev();
        let window: Vec<_> = if self.by_time {
            newest.clone().filter(|(at, _)| now - at < 10).collect()
        } else {
            newest.clone().take(8).collect()
        };
        let failures = window.iter().filter(|(_, failed)| *failed).count();
        newest.take_while(|(_, failed)| *failed).count() >= self.in_a_row
            || (window.len() >= self.min_calls
                && failures as f64 / window.len() as f64 >= self.rate)
    }

    /// Whether a call that would get `status` is admitted.
    fn call(&self, state: &mut State, now: u64, status: u16) -> bool {
        if matches!(*state, State::Open { until } if now >= until) {
            *state = State::HalfOpen { successes: 0 };
        }
        match (&mut *state, status) {
            (State::Open { .. }, _) => return false,
            (_, 429) => {}
            (State::Closed(results), _) => {
                results.push((now, status == 500));
                if status == 500 && self.trip(results, now) {
                    *state = State::Open { until: now + 5 };
                }
            }
            (State::HalfOpen { .. }, 500) => *state = State::Open { until: now + 5 },
            (State::HalfOpen { successes: 1 }, _) => *state = State::Closed(Vec::new()),
            (State::HalfOpen { successes }, _) => *successes += 1,
        }
        true
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_breaker_admits_what_the_model_admits(
        rules in (1..8usize, 0.2..1.0, 1..=8usize, any::<bool>())
            .prop_map(|(in_a_row, rate, min_calls, by_time)| Rules { in_a_row, rate, min_calls, by_time }),
        history in prop::collection::vec(
            (prop::sample::select(&[0, 0, 0, 0, 1, 1, 2, 5, 12][..]), prop::sample::select(&[200, 200, 200, 429, 500, 500][..])),
            0..120,
        ),
    ) {
        paused(async {
            let window = if rules.by_time { Window::Time(secs(10)) } else { Window::Calls(8) };
            let builder = after_failures(rules.in_a_row as u32).failure_rate(rules.rate);
            let rig = Rig::new(builder.window(window).min_calls(rules.min_calls as u32));
            let (mut state, mut now) = (State::Closed(Vec::new()), 0);
            for (gap, status) in history {
                tokio::time::advance(secs(gap)).await;
                now += gap;
                prop_assert_eq!(rig.admits(status).await, rules.call(&mut state, now, status));
            }
            Ok(())
        })?;
    }
}
