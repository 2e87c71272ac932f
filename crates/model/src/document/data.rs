//! The entries of `[data]`.

use enlsip_data::join::{Fill, FillMethod, Plan, Recipe};
use enlsip_data::time::Calendar;
use toml::de::DeValue;

use super::item::{Item, is_whole};
use super::tables::Known;
use super::{Data, DataValue, Rows};
use crate::error::{Error, Result};

/// Each key of an entry, and the key that it needs beside it, if any.
const KEYS: [(&str, &str); 11] = [
    ("path", ""),
    ("column", ""),
    ("calendar", ""),
    ("value", ""),
    ("transpose", "path"),
    ("into", "column"),
    ("fill", "column"),
    ("fill_limit", "fill"),
    ("of", "calendar"),
    ("for", "value"),
    ("unit", ""),
];

/// Reads an entry, and adds its recipe to `plan` if it has one.
pub(super) fn entry(entry: Item<'_>, known: &Known, plan: &mut Plan) -> Result<Data> {
    let (name, mut unit) = (entry.name()?, None);
    let value = match entry.value {
        DeValue::String(_) => dataset(entry, false)?,
        DeValue::Integer(_) | DeValue::Float(_) => DataValue::Constant(entry.number()?),
        DeValue::Array(_) => DataValue::Array(entry.array()?),
        DeValue::Table(_) => described(entry, known, plan, &mut unit)?,
        _ => return Err(entry.expected("a dataset's path, an array or a number")),
    };
    let span = entry.span;
    Ok(Data {
        name,
        value,
        unit,
        span,
    })
}

fn described(
    entry: Item<'_>,
    known: &Known,
    plan: &mut Plan,
    named_unit: &mut Option<String>,
) -> Result<DataValue> {
    let fields = entry.fields(KEYS.map(|(key, _)| key))?;
    let [
        path,
        column,
        calendar,
        value,
        transpose,
        into,
        fill,
        limit,
        of,
        ranges,
        unit,
    ] = fields;
    let form = match Vec::from_iter([path, column, calendar, value].into_iter().flatten())[..] {
        [form] => form,
        [first, second, ..] => {
            return Err(second.refuse(&format!("cannot go with `{}`", first.key)));
        }
        [] => {
            let forms = "needs the `path` of its dataset, a `column`, a `calendar` or a `value`";
            return Err(entry.refuse(forms));
        }
    };
    for (field, (_, companion)) in fields.iter().zip(KEYS) {
        let is_alone =
            !companion.is_empty() && fields.iter().flatten().all(|it| it.key != companion);
        if let Some(field) = field.filter(|_| is_alone) {
            return Err(field.refuse(&format!("needs a `{companion}` in its entry")));
        }
    }
    *named_unit = unit.map(Item::string).transpose()?.map(str::to_owned);
    let recipe = match form.key {
        "path" => return dataset(form, transpose.map_or(Ok(false), Item::boolean)?),
        "value" => {
            let loops = ranges.map_or(Ok(Vec::new()), |ranges| ranges.parser()?.ranges())?;
            let (name, filter) = (entry.name()?, None);
            return Ok(DataValue::Derived(
                Rows {
                    name,
                    loops,
                    filter,
                },
                form.formula()?,
            ));
        }
        "calendar" => {
            let of = of.ok_or_else(|| form.refuse("needs `of`, a dimension of times"))?;
            Recipe::Calendar(form.word(&Calendar::NAMES)?, known.dimension(of)?)
        }
        _ => {
            let (table, column) = known.column(form)?;
            Recipe::Column {
                table,
                column,
                into: into.map(|into| known.dimension(into)).transpose()?,
                fill: fill
                    .map(|fill| read_fill(fill, limit, into.is_some()))
                    .transpose()?,
            }
        }
    };
    plan.entries.push((entry.name()?.text, recipe));
    Ok(DataValue::Joined)
}

fn read_fill(fill: Item<'_>, limit: Option<Item<'_>>, is_of_labels: bool) -> Result<Fill> {
    let method = fill.word(&[
        ("linear", FillMethod::Linear),
        ("previous", FillMethod::Previous),
    ])?;
    if is_of_labels && method == FillMethod::Linear {
        return Err(Error::new(
            fill.span,
            "labels can only be filled with `previous`",
        ));
    }
    let steps = |item: Item<'_>| match item.number()? {
        steps if steps >= 0.0 && is_whole(steps) => Ok(steps as usize),
        _ => Err(item.refuse("needs a whole number of steps")),
    };
    let limit = limit.map_or(Ok(usize::MAX), steps)?;
    Ok(Fill { method, limit })
}

fn dataset(item: Item<'_>, transpose: bool) -> Result<DataValue> {
    let path = item.string()?.to_owned();
    if path.is_empty() || path.contains('\0') {
        return Err(item.refuse("needs the path of a dataset, such as \"/load\""));
    }
    Ok(DataValue::Dataset { path, transpose })
}
