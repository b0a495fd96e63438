//! A value that parses, and is wrong all the same.

use staunch::ConfigError;
use std::fmt::Display;

pub(crate) struct Fault {
    /// The way to the value, such as `route.0.client.retry.max_hint`.
    pub(super) key: String,
    pub(super) problem: String,
}

impl Fault {
    pub(crate) fn new(key: &str, problem: impl Display) -> Self {
        Self { key: key.to_owned(), problem: problem.to_string() }
    }
}

impl From<ConfigError> for Fault {
    fn from(error: ConfigError) -> Self {
        let key: Vec<_> = error.part().into_iter().chain([error.setting()]).collect();
        Self::new(&key.join("."), error.problem())
    }
}

pub(crate) fn ensure(holds: bool, key: &str, problem: impl Display) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(Fault::new(key, problem)) }
}

/// Places a fault in the table that it was found in.
pub(crate) fn within<E: Into<Fault>>(table: &str) -> impl Fn(E) -> Fault {
    move |fault| {
        let fault = fault.into();
        Fault { key: format!("{table}.{}", fault.key), ..fault }
    }
}

/// Reads the variable `name`, which `key` gave. The error omits it, lest it be the secret itself.
pub(crate) fn from_env(key: &str, name: &str) -> Result<String, Fault> {
    std::env::var(name)
        .map_err(|_| Fault::new(key, "names an environment variable that is not set, or not UTF-8"))
}
