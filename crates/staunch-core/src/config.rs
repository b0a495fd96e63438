//! The error of every builder, and the checks that builders share.

use std::fmt;

/// A setting that a builder cannot accept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    setting: &'static str,
    problem: String,
}

impl ConfigError {
    #[doc(hidden)]
    pub fn new(setting: &'static str, problem: impl fmt::Display) -> Self {
        Self { setting, problem: problem.to_string() }
    }

    /// The name of the builder method that was given the bad value.
    pub fn setting(&self) -> &'static str {
        self.setting
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` {}", self.setting, self.problem)
    }
}

impl std::error::Error for ConfigError {}

/// Fails with "`setting` `problem`" unless the condition holds.
pub fn ensure(
    holds: bool,
    setting: &'static str,
    problem: impl fmt::Display,
) -> Result<(), ConfigError> {
    if holds { Ok(()) } else { Err(ConfigError::new(setting, problem)) }
}

/// Rejects a zero count or duration.
pub fn above_zero<T: Default + PartialOrd + Copy>(
    setting: &'static str,
    value: T,
) -> Result<(), ConfigError> {
    ensure(value > T::default(), setting, "must be above zero")
}

/// Rejects anything outside `(0, 1]`, NaN included.
pub fn share(setting: &'static str, value: f64) -> Result<(), ConfigError> {
    ensure(
        value > 0.0 && value <= 1.0,
        setting,
        format_args!("must be above 0 and at most 1, but is {value}"),
    )
}

/// Says which part of a stack an error is about, since two parts may have the same setting.
pub fn in_part(part: &'static str) -> impl Fn(ConfigError) -> ConfigError {
    move |error| ConfigError { problem: format!("{} (in `{part}`)", error.problem), ..error }
}
