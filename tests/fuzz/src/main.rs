//! libFuzzer's way in. `run` builds it, and names the target.
#![cfg_attr(fuzzing, no_main)]

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    static TARGET: std::sync::LazyLock<staunch_fuzz::Target> = std::sync::LazyLock::new(|| {
        let wanted = std::env::var("FUZZ_TARGET").expect("FUZZ_TARGET");
        let named = staunch_fuzz::TARGETS.into_iter().find(|(name, _)| *name == wanted);
        named.expect("the name of a target").1
    });
    TARGET(input);
});

#[cfg(not(fuzzing))]
fn main() -> Result<(), &'static str> {
    Err("start this with tests/fuzz/run")
}
