//! The entries of `[states]`.

use super::item::Item;
use super::{Rows, State};
use crate::error::Result;
use crate::limits::MAX_STATES;

pub(super) fn all(section: Option<Item<'_>>) -> Result<Vec<State>> {
    let entries = section.map(Item::entries).transpose()?.unwrap_or_default();
    if let Some(entry) = entries.get(MAX_STATES) {
        return Err(entry.refuse(&format!("is past the limit of {MAX_STATES} states")));
    }
    entries.into_iter().map(state).collect()
}

fn state(entry: Item<'_>) -> Result<State> {
    let name = entry.name()?;
    if !entry.value.is_table() {
        return Err(entry.expected("a table with `for`, `first` and `next`"));
    }
    let [ranges, first, next] = entry.fields(["for", "first", "next"])?;
    let ranges =
        ranges.ok_or_else(|| entry.refuse("needs a `for`, whose last index is the step"))?;
    let first =
        first.ok_or_else(|| entry.refuse("needs `first`, its formula at the first step"))?;
    let next = next.ok_or_else(|| entry.refuse("needs `next`, its formula at the later steps"))?;
    Ok(State {
        rows: Rows {
            name,
            loops: ranges.parser()?.ranges()?,
            filter: None,
        },
        first: first.formula()?,
        next: next.formula()?,
    })
}
