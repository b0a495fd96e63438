//! Keys that the library takes, and that would do harm in a gateway.

use super::{Fault, ensure};
use crate::forwarding;
use toml::{Table, Value};

pub(super) fn check(file: &Table) -> Result<(), Fault> {
    let routes = file.get("route").and_then(Value::as_array).into_iter().flatten();
    for (index, route) in routes.enumerate() {
        let setting = |table, key| route.get(table)?.get(key);
        ensure(
            setting("cache", "private").is_none(),
            &format!("route.{index}.cache.private"),
            "cannot be set: a request with credentials has a private cache, and the others share one",
        )?;
        if let Some(name) = setting("rate_limit", "per_header").and_then(Value::as_str) {
            let name = name.to_ascii_lowercase();
            let verified = file.contains_key("jwt") && route.get("public") != Some(&true.into());
            let arrives = !forwarding::is_reserved(&name)
                || forwarding::is_set(&name)
                || (verified && forwarding::SUBJECT == *name);
            ensure(
                arrives,
                &format!("route.{index}.rate_limit.per_header"),
                "names a header that is dropped on this route, so all callers would share one limit",
            )?;
        }
    }
    Ok(())
}
