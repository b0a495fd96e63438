//! The Lua scripts, and how one is called.

use redis::{Cmd, ToRedisArgs};
use std::sync::LazyLock;

/// The files, one after another.
macro_rules! script {
    ($($file:literal),+) => {
        LazyLock::new(|| Script::new(concat!($(include_str!(concat!("lua/", $file))),+)))
    };
}

pub(crate) static DISPOSABLE: LazyLock<Script> =
    script!("clock.lua", "record.lua", "disposable.lua");
pub(crate) static READ: LazyLock<Script> =
    script!("clock.lua", "record.lua", "table.lua", "read.lua");
pub(crate) static WRITE: LazyLock<Script> =
    script!("clock.lua", "record.lua", "table.lua", "write.lua");
pub(crate) static RATE: LazyLock<Script> = script!("clock.lua", "rate.lua");

pub(crate) struct Script {
    source: &'static str,
    hash: String,
}

impl Script {
    fn new(source: &'static str) -> Self {
        Self { source, hash: redis::Script::new(source).get_hash().to_owned() }
    }

    /// Starts a call that may touch `keys`, and no others.
    pub(crate) fn on(&'static self, keys: &[String]) -> Invocation {
        let mut by_hash = redis::cmd("EVALSHA");
        by_hash.arg(&self.hash).arg(keys.len()).arg(keys);
        Invocation { source: self.source, by_hash }
    }
}

pub(crate) struct Invocation {
    source: &'static str,
    by_hash: Cmd,
}

impl Invocation {
    pub(crate) fn arg(mut self, arg: impl ToRedisArgs) -> Self {
        self.by_hash.arg(arg);
        self
    }

    pub(crate) fn by_hash(&self) -> &Cmd {
        &self.by_hash
    }

    /// The same call for a server that has forgotten the script. Unlike `SCRIPT LOAD`, it needs
    /// only the node that has the keys, and cannot lose a race with the next `SCRIPT FLUSH`.
    pub(crate) fn in_full(&self) -> Cmd {
        let mut in_full = redis::cmd("EVAL");
        in_full.arg(self.source);
        for arg in self.by_hash.args_iter().skip(2) {
            if let redis::Arg::Simple(arg) = arg {
                in_full.arg(arg);
            }
        }
        in_full
    }
}
