//! Between keys and positions in a TOML text. A key's steps are names and indexes, joined by dots.

use std::ops::Range;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// A value, with the span from its name to its end.
type Place = (String, Range<usize>);

/// The innermost key that covers `span`, or else one on its line. Empty if there is none.
pub(super) fn key_at(text: &str, span: &Range<usize>) -> String {
    let places = places(text);
    let covers = |(_, place): &&Place| place.start <= span.start && span.end <= place.end;
    let on_line = |(_, place): &&Place| {
        text.get(place.start..span.start).is_some_and(|between| !between.contains('\n'))
    };
    let found = places.iter().rfind(covers).or_else(|| places.iter().rfind(on_line));
    // An empty span at the start stands for the whole file.
    found.filter(|_| span.end > 0).map(|(key, _)| key.clone()).unwrap_or_default()
}

/// Where `key` is written or, for a default, the nearest table around it.
pub(super) fn offset_of(text: &str, key: &str) -> usize {
    let leads_there = |(outer, _): &Place| {
        key.strip_prefix(outer.as_str())
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    };
    places(text).into_iter().rfind(leads_there).map_or(0, |(_, place)| place.start)
}

/// Every value, each before those inside it.
fn places(text: &str) -> Vec<Place> {
    let mut found = Vec::new();
    for (name, value) in DeTable::parse_recoverable(text).0.get_ref() {
        collect(name.get_ref(), name.span().start, value, &mut found);
    }
    found
}

fn collect(key: &str, start: usize, value: &Spanned<DeValue<'_>>, found: &mut Vec<Place>) {
    found.push((key.to_owned(), start.min(value.span().start)..value.span().end));
    match value.get_ref() {
        DeValue::Table(table) => {
            for (name, value) in table {
                collect(&format!("{key}.{}", name.get_ref()), name.span().start, value, found);
            }
        }
        DeValue::Array(array) => {
            for (index, value) in array.iter().enumerate() {
                collect(&format!("{key}.{index}"), value.span().start, value, found);
            }
        }
        _ => {}
    }
}
