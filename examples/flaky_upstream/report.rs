//! The table of results, and the check that staunch did better.

use crate::traffic::Measured;
use crate::upstream::Phase;
use staunch::BoxError;

pub(crate) struct Row {
    pub(crate) phase: Phase,
    pub(crate) bare: Measured,
    pub(crate) staunch: Measured,
}

pub(crate) fn print(rows: &[Row]) {
    println!("\nphase         client    succeeded    median       p99   upstream received");
    for Row { phase, bare, staunch } in rows {
        for (phase, client, measured) in [(phase.name(), "bare", bare), ("", "staunch", staunch)] {
            let Measured { succeeded, latencies, received } = measured;
            let sent = latencies.len();
            let [median, p99] = [50, 99].map(|percent| latencies[sent * percent / 100].as_millis());
            let share = format!("{succeeded}/{sent}");
            println!("{phase:<14}{client:<9}{share:>10}{median:>7} ms{p99:>7} ms{received:>20}");
        }
    }
    println!("\nIn an outage nothing can succeed, so staunch spares the upstream instead.");
    println!("The price is paid in recovery: calls are refused until a probe gets through.");
}

pub(crate) fn judge(rows: &[Row]) -> Result<(), BoxError> {
    for Row { phase, bare, staunch } in rows {
        let (held, claim) = match phase {
            Phase::Outage => (staunch.received < bare.received, "send fewer requests"),
            Phase::Recovery => (staunch.succeeded * 2 > staunch.latencies.len(), "come back"),
            _ => (staunch.succeeded > bare.succeeded, "succeed more often"),
        };
        if !held {
            return Err(format!("staunch did not {claim} in the phase \"{}\"", phase.name()).into());
        }
    }
    let (bare, staunch) = rows
        .iter()
        .fold((0, 0), |sum, row| (sum.0 + row.bare.succeeded, sum.1 + row.staunch.succeeded));
    println!("In all, {staunch} requests succeeded with staunch, and {bare} without.");
    if staunch > bare { Ok(()) } else { Err("staunch did not succeed more often in all".into()) }
}
