//! The tables of named entries: sizes, parameters and functions.

use super::item::Item;
use super::{Function, Parameter, Size, Values};
use crate::error::Result;
use crate::limits::MAX_AXES;
use crate::syntax::{Name, all_different, identifier};

/// Reads every entry of a section that may be absent.
pub(super) fn each<T>(
    section: Option<Item<'_>>,
    read: impl FnMut(Item<'_>) -> Result<T>,
) -> Result<Vec<T>> {
    let entries = section.map(Item::entries).transpose()?;
    entries.into_iter().flatten().map(read).collect()
}

pub(super) fn size(entry: Item<'_>) -> Result<Size> {
    Ok(Size {
        name: entry.name()?,
        value: entry.whole_formula()?,
    })
}

pub(super) fn parameter(entry: Item<'_>) -> Result<Parameter> {
    let name = entry.name()?;
    if !entry.value.is_table() {
        return Err(entry.expected("a table such as { start = 1.0 }"));
    }
    let [shape, index, start, lower, upper] =
        entry.fields(["shape", "index", "start", "lower", "upper"])?;
    let axes = shape.map(Item::elements).unwrap_or_default();
    if let Some(axis) = axes.get(MAX_AXES) {
        return Err(axis.refuse(&format!("has more than the limit of {MAX_AXES} axes")));
    }
    Ok(Parameter {
        name,
        index: index.map_or(Ok(Vec::new()), |index| indices(index, axes.len()))?,
        shape: axes
            .into_iter()
            .map(Item::whole_formula)
            .collect::<Result<_>>()?,
        start: start.map(values).transpose()?,
        lower: lower.map(values).transpose()?,
        upper: upper.map(values).transpose()?,
    })
}

fn indices(item: Item<'_>, axes: usize) -> Result<Vec<Name>> {
    let names = item
        .elements()
        .into_iter()
        .map(|name| identifier(name.string()?, name.span))
        .collect::<Result<Vec<_>>>()?;
    if names.len() != axes {
        return Err(item.refuse(&format!(
            "needs one name for each axis of `shape`: {axes}, not {}",
            names.len()
        )));
    }
    all_different(&names, "indices")?;
    Ok(names)
}

fn values(item: Item<'_>) -> Result<Values> {
    if !item.value.is_array() {
        return item.formula().map(Values::Formula);
    }
    let array = item.array()?;
    if array.values.iter().any(|value| value.is_nan()) {
        return Err(item.refuse("cannot hold nan"));
    }
    Ok(Values::Array(array))
}

pub(super) fn function(entry: Item<'_>) -> Result<Function> {
    let (name, arguments) = entry.key_parser()?.signature()?;
    Ok(Function {
        name,
        arguments,
        body: entry.formula()?,
    })
}
