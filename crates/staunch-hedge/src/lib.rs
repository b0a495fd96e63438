//! A tower layer that cuts tail latency with a second attempt, under a budget.
