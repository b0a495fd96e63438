//! The command line.

use gateway::{Gateway, Layers};
use staunch::BoxError;
use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const USAGE: &str = "\
usage: gateway [--check | --no-layers] CONFIG.toml

  --check      validate the file, and exit
  --no-layers  only route and forward, to measure what the layers cost

GATEWAY_LOG sets the log level: off, error, warn, info (the default), debug or trace.";

fn main() -> ExitCode {
    let (flags, paths): (Vec<OsString>, Vec<OsString>) =
        std::env::args_os().skip(1).partition(|word| word.as_encoded_bytes().starts_with(b"-"));
    let flags: Vec<_> = flags.iter().map(|flag| flag.to_str().unwrap_or_default()).collect();
    let result = match (&flags[..], &paths[..]) {
        ([], [path]) => gateway::run(path.as_ref(), Layers::All),
        (["--no-layers"], [path]) => gateway::run(path.as_ref(), Layers::None),
        (["--check"], [path]) => check(path.as_ref()),
        (["--help" | "-h"], _) => {
            println!("{USAGE}");
            Ok(())
        }
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    if let Err(error) = result {
        eprintln!("{error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn check(path: &Path) -> Result<(), BoxError> {
    print!("{}", Gateway::check(path)?);
    Ok(())
}
