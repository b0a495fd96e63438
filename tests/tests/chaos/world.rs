//! The dice, and the record of what really happened.

use crate::stack::Part;
use fastrand::Rng;
use http::HeaderValue;
use std::cell::Cell;
use std::collections::HashMap;
use std::panic::{resume_unwind, set_hook, take_hook};
use std::sync::{Arc, Mutex, MutexGuard, Once};

thread_local! {
    /// A layer may catch a panic, or lose it in a task, so the hook counts them.
    static UNPLANNED_PANICS: Cell<usize> = const { Cell::new(0) };
}

#[derive(Clone)]
pub(crate) struct World(Arc<Mutex<State>>);

struct State {
    rng: Rng,
    stormy: bool,
    last_id: u64,
    answers: u64,
    /// The idempotency key of each delivery of each POST.
    writes: HashMap<u64, Vec<Option<HeaderValue>>>,
    token: Arc<()>,
}

impl World {
    pub(crate) fn new(seed: u64, parts: &[Part]) -> Self {
        static HOOK: Once = Once::new();
        HOOK.call_once(|| {
            let report = take_hook();
            set_hook(Box::new(move |panic| {
                UNPLANNED_PANICS.set(UNPLANNED_PANICS.get() + 1);
                report(panic);
            }));
        });
        println!("seed {seed}, outermost first: {parts:?}");
        // The layers' jitter.
        fastrand::seed(seed);
        Self(Arc::new(Mutex::new(State {
            rng: Rng::with_seed(seed).fork(),
            stormy: false,
            last_id: 0,
            answers: 0,
            writes: HashMap::new(),
            token: Arc::default(),
        })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("no panic under this lock")
    }

    pub(crate) fn below(&self, end: u64) -> u64 {
        self.state().rng.u64(..end)
    }

    pub(crate) fn one_in(&self, odds: u64) -> bool {
        self.below(odds) == 0
    }

    pub(crate) fn pick<T: Copy>(&self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    pub(crate) fn set_stormy(&self, stormy: bool) {
        self.state().stormy = stormy;
    }

    /// Whether something goes wrong now. Nothing does outside a storm.
    pub(crate) fn fault(&self, odds: u64) -> bool {
        let stormy = self.state().stormy;
        stormy && self.one_in(odds)
    }

    /// Now and then a planned panic, which passes the hook by.
    pub(crate) fn may_panic(&self) {
        if self.fault(100) {
            resume_unwind(Box::new("a planned panic"));
        }
    }

    pub(crate) fn assert_no_unplanned_panic(&self) {
        assert_eq!(UNPLANNED_PANICS.take(), 0, "a check failed, or a layer panicked");
    }

    pub(crate) fn next_id(&self) -> u64 {
        let mut state = self.state();
        state.last_id += 1;
        state.last_id
    }

    /// Counts in [`held`](Self::held) until it is dropped.
    pub(crate) fn token(&self) -> Arc<()> {
        self.state().token.clone()
    }

    pub(crate) fn held(&self) -> usize {
        Arc::strong_count(&self.state().token) - 1
    }

    pub(crate) fn note_answer(&self) {
        self.state().answers += 1;
    }

    /// How many whole answers of the upstream reached a caller.
    pub(crate) fn answers(&self) -> u64 {
        self.state().answers
    }

    pub(crate) fn note_write(&self, id: u64, key: Option<HeaderValue>) {
        self.state().writes.entry(id).or_default().push(key);
    }

    /// A POST may come again only under the same key, and not at all through a stack that
    /// `deduplicates`.
    pub(crate) fn assert_writes_ran_once(&self, deduplicates: bool) {
        let writes = std::mem::take(&mut self.state().writes);
        for (id, keys) in writes {
            let same_key = keys.iter().all(|key| key.is_some() && *key == keys[0]);
            let once = keys.len() == 1 || (same_key && !deduplicates);
            assert!(once, "POST {id} was delivered with the keys {keys:?}");
        }
    }
}
