//! `[tables]` and `[dimensions]`, which name each other.

use enlsip_data::join::{Combine, DimensionPlan, Origin, TablePlan};
use enlsip_data::table::{Format, Mark};
use enlsip_data::time::{Step, Zone};
use toml::de::DeValue;

use super::item::Item;
use crate::error::{Error, Result, did_you_mean};
use crate::limits::MAX_AXES;
use crate::syntax::{Name, composed};
use crate::text::shortened;

const COMBINATIONS: [(&str, Combine); 3] = [
    ("last", Combine::Last),
    ("mean", Combine::Mean),
    ("sum", Combine::Sum),
];

/// What lies at the root of a result or forecast file, beside the dimensions.
const RESERVED: [&str; 22] = [
    "model",
    "parameters",
    "lower_bounds",
    "upper_bounds",
    "bound_multipliers",
    "standard_errors",
    "predicted_standard_errors",
    "covariance",
    "parameter_state",
    "constraints",
    "certificate",
    "history",
    "fit",
    "derived",
    "unread",
    "predicted",
    "observed",
    "indices",
    "quantiles",
    "last_week",
    "unconverged_parts",
    "statuses",
];

/// The names of the tables and of the dimensions, in file order.
pub(super) struct Known {
    pub tables: Vec<Name>,
    pub dimensions: Vec<Name>,
}

impl Known {
    /// The position of the dimension that a string names.
    pub fn dimension(&self, item: Item<'_>) -> Result<usize> {
        position(&self.dimensions, item.string()?, item, "dimensions")
    }

    /// The table and the column that a string names as `table.column`.
    pub fn column(&self, item: Item<'_>) -> Result<(usize, String)> {
        let parts = item
            .string()?
            .split_once('.')
            .filter(|it| !it.1.trim().is_empty());
        let (table, column) = parts
            .ok_or_else(|| item.refuse("needs a table and its column, as in \"readings.kwh\""))?;
        Ok((
            position(&self.tables, table.trim(), item, "tables")?,
            column.trim().to_owned(),
        ))
    }

    /// An entry of `[tables]`, and its `file`.
    pub fn table(&self, entry: Item<'_>) -> Result<(TablePlan, Option<String>)> {
        if !entry.value.is_table() {
            return Err(entry.expected("a table such as { file = \"readings.csv\" }"));
        }
        let [
            file,
            keys,
            combine,
            time_format,
            delimiter,
            decimal,
            missing,
            sheet,
        ] = entry.fields([
            "file",
            "keys",
            "combine",
            "time_format",
            "delimiter",
            "decimal",
            "missing",
            "sheet",
        ])?;
        let text =
            |item: Option<Item<'_>>| item.map(|it| it.string().map(str::to_owned)).transpose();
        let keys = keys.map(Item::entries).transpose()?.unwrap_or_default();
        if let Some(key) = keys.get(MAX_AXES) {
            return Err(key.refuse(&format!("passes the limit of {MAX_AXES} keys")));
        }
        if let (Some(combine), []) = (combine, &keys[..]) {
            return Err(combine.refuse("needs `keys` in its table"));
        }
        let key = |key: &Item<'_>| Ok((key.key.to_owned(), self.dimension(*key)?));
        let mut format = Format::default();
        (format.time_format, format.sheet) = (text(time_format)?, text(sheet)?);
        format.delimiter = delimiter.map(read_delimiter).transpose()?;
        format.decimal = decimal
            .map(|it| it.word(&[(".", Mark::Point), (",", Mark::Comma)]))
            .transpose()?;
        let missing = missing.map(Item::elements).unwrap_or_default().into_iter();
        format.missing = missing.map(read_missing).collect::<Result<_>>()?;
        let plan = TablePlan {
            name: entry.name()?.text,
            keys: keys.iter().map(key).collect::<Result<_>>()?,
            combine: combine.map(|it| it.word(&COMBINATIONS)).transpose()?,
            format,
        };
        Ok((plan, text(file)?))
    }

    /// An entry of `[dimensions]`.
    pub fn dimension_plan(&self, entry: Item<'_>) -> Result<DimensionPlan> {
        let name = entry.name()?;
        if RESERVED.contains(&name.text.as_str()) {
            let message = format!(
                "`{}` names a part of the result file; choose another name",
                name.text
            );
            return Err(Error::new(name.span, message));
        }
        if !entry.value.is_table() {
            return Err(entry.expected("a table such as { from = \"readings.meter_id\" }"));
        }
        let [from, step, zone] = entry.fields(["from", "step", "zone"])?;
        let from =
            from.ok_or_else(|| entry.refuse("needs `from`: a column, or a dataset's path"))?;
        let origin = match from.string()? {
            path if path.starts_with('/') => Origin::Dataset(path.to_owned()),
            _ => self
                .column(from)
                .map(|(table, column)| Origin::Column(table, column))?,
        };
        if let (Origin::Column(..), None, Some(zone)) = (&origin, step, zone) {
            return Err(zone.refuse("needs a `step`, such as \"1h\""));
        }
        let read_step = |item: Item<'_>| {
            let advice = "needs a count and a unit, as in \"30s\", \"15min\", \"1h\" or \"1d\"";
            Step::parse(item.string()?).ok_or_else(|| item.refuse(advice))
        };
        let read_zone = |item: Item<'_>| {
            let advice = "needs a name such as \"Europe/Zurich\", or an offset such as \"+01:00\"";
            Zone::named(item.string()?).ok_or_else(|| item.refuse(advice))
        };
        Ok(DimensionPlan {
            name: name.text,
            origin,
            step: step.map(read_step).transpose()?,
            zone: zone.map(read_zone).transpose()?,
        })
    }
}

fn position(known: &[Name], name: &str, item: Item<'_>, section: &str) -> Result<usize> {
    let name = composed(name, item.span)?.text;
    known.iter().position(|it| it.text == name).ok_or_else(|| {
        let advice = did_you_mean(&name, known.iter().map(|it| it.text.as_str()));
        Error::new(
            item.span,
            format!(
                "there is no `{}` under `[{section}]`{advice}",
                shortened(&name)
            ),
        )
    })
}

fn read_delimiter(item: Item<'_>) -> Result<u8> {
    match item.string()?.as_bytes() {
        &[byte] if !matches!(byte, b'"' | b'\n' | b'\r') => Ok(byte),
        _ => Err(item.refuse("needs one ASCII character, such as \";\" or \"\\t\"")),
    }
}

fn read_missing(item: Item<'_>) -> Result<String> {
    match item.value {
        DeValue::String(word) => Ok(word.trim().to_owned()),
        _ => item.number().map(|number| number.to_string()),
    }
}
