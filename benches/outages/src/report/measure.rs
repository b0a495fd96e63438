//! The figures in a table's cells.

use staunch_outages::Trace;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Measure {
    Success,
    Load,
    /// To this share of successes.
    Recovery(f64),
    InFlight,
    Memory,
    Latency,
    Spike,
}

impl Measure {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Success => "success",
            Self::Load => "load",
            Self::Recovery(_) => "recovery",
            Self::InFlight => "calls in flight",
            Self::Memory => "memory",
            Self::Latency => "later latency",
            Self::Spike => "spike",
        }
    }

    pub(crate) fn of(self, trace: &Trace) -> f64 {
        match self {
            Self::Success => trace.success(),
            Self::Load => trace.load(),
            Self::Recovery(share) => trace.recovery(share),
            Self::InFlight => trace.peak_in_flight.into(),
            Self::Memory => trace.peak_bytes as f64,
            Self::Latency => trace.later_latency(),
            Self::Spike => trace.spike(),
        }
    }

    pub(crate) fn is_worse(self, value: f64, than: f64) -> bool {
        if self == Self::Success { value < than } else { value > than }
    }

    pub(crate) fn worst(self, traces: &[Trace]) -> f64 {
        let worse = if self == Self::Success { f64::min } else { f64::max };
        traces.iter().map(|trace| self.of(trace)).fold(f64::NAN, worse)
    }

    pub(crate) fn show(self, value: f64) -> String {
        match self {
            Self::Recovery(_) if value.is_infinite() => "30 s or more".into(),
            Self::Latency if value.is_infinite() => "no success".into(),
            Self::Success if value > 0.99 && value < 1.0 => format!("{:.2}%", value * 100.0),
            Self::Success => format!("{:.1}%", value * 100.0),
            Self::Load if value < 0.2 => format!("{value:.3}"),
            Self::Load | Self::Spike => format!("{value:.2}"),
            Self::Recovery(_) => format!("{value} s"),
            Self::InFlight => format!("{value}"),
            Self::Memory => format!("{:.1} MB", value / 1e6),
            Self::Latency => format!("{value:.2} s"),
        }
    }
}
