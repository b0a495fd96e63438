//! Runs a table's simulations, and prints it as Markdown.

use crate::measure::Measure;
use staunch_outages::{Client, Scenario, Simulation, Trace};
use std::io::{self, Write};

const SEEDS: [u64; 5] = [1, 2, 3, 4, 5];

/// What staunch's figure must not be worse than, for any seed.
#[derive(Clone, Copy)]
pub(crate) enum Target {
    None,
    Value(f64),
    Bare,
}

pub(crate) struct Table {
    pub(crate) title: &'static str,
    pub(crate) cases: &'static [(&'static str, Scenario)],
    pub(crate) rates: [f64; 3],
    pub(crate) measures: &'static [(Measure, Target)],
}

impl Table {
    pub(crate) fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let names: Vec<_> = self.measures.iter().map(|(measure, _)| measure.name()).collect();
        writeln!(out, "### {}\n\nEach cell: {}.\n", self.title, names.join(", "))?;
        writeln!(out, "| Offered | {} | Target |", Client::ALL.map(Client::name).join(" | "))?;
        writeln!(out, "|---|---|---|---|---|---|")?;
        for &(case, scenario) in self.cases {
            for rate in self.rates {
                let traces = Client::ALL.map(|client| {
                    SEEDS.map(|seed| Simulation { scenario, rate, client, seed }.run())
                });
                let cells = traces.each_ref().map(|traces| self.cell(traces)).join(" | ");
                let [bare, .., staunch] = &traces;
                let comma = if case.is_empty() { "" } else { ", " };
                writeln!(
                    out,
                    "| {rate}/s{comma}{case} | {cells} | {} |",
                    self.verdict(staunch, bare)
                )?;
            }
        }
        writeln!(out)
    }

    fn cell(&self, traces: &[Trace]) -> String {
        let figures = self.measures.iter().map(|(measure, _)| measure.show(measure.worst(traces)));
        figures.collect::<Vec<_>>().join(", ")
    }

    fn verdict(&self, staunch: &[Trace], bare: &[Trace]) -> String {
        let misses = |&&(measure, target): &&(Measure, Target)| {
            staunch.iter().zip(bare).any(|(staunch, bare)| match target {
                Target::None => false,
                Target::Value(value) => measure.is_worse(measure.of(staunch), value),
                Target::Bare => measure.is_worse(measure.of(staunch), measure.of(bare)),
            })
        };
        let missed: Vec<_> = self.measures.iter().filter(misses).map(|(m, _)| m.name()).collect();
        if missed.is_empty() { "met".into() } else { format!("**missed: {}**", missed.join(", ")) }
    }
}
