//! A model file as typed entries, with its formulas parsed.

mod blocks;
mod data;
mod entries;
mod item;
mod overrides;
mod sections;
mod spelling;
mod states;
mod tables;
#[cfg(test)]
mod tests;

pub use entries::{
    Array, Constraint, Data, DataValue, Document, Function, Loss, LossKind, Output, Parameter,
    Residual, ResidualForm, Rows, Size, State, Values,
};

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use enlsip_data::join::{Plan, Recipe, TablePlan};

use crate::error::{Error, Result};
use crate::limits::MAX_FILE_BYTES;
use crate::text::Text;
use item::Item;
use spelling::Toml;
use tables::Known;

impl Document {
    /// Reads the model file at `path`.
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        // One byte past the limit shows that it is passed, also for a stream without an end.
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
            .map_err(|cause| {
                Error::unplaced(format!("{name}: cannot read the model file: {cause}"))
            })?;
        Self::parse(&name, &bytes)
    }

    /// Parses the bytes of a model file. `name` is the file's name in messages.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self> {
        let text = Text::decode(name, bytes)
            .map_err(|cause| Error::unplaced(cause).in_file(&Text::empty(name)))?;
        Self::from_text(&text).map_err(|error| error.in_file(&text))
    }

    fn from_text(text: &Text) -> Result<Self> {
        let toml = Toml::new(text)?;
        let root = toml.parse()?;
        let [
            title,
            tables,
            dimensions,
            data,
            sizes,
            parameters,
            functions,
            states,
            residuals,
            constraints,
            outputs,
        ] = Item::root(&toml, &root).fields([
            "title",
            "tables",
            "dimensions",
            "data",
            "sizes",
            "parameters",
            "functions",
            "states",
            "residuals",
            "constraints",
            "outputs",
        ])?;
        let known = Known {
            tables: sections::each(tables, |entry| entry.name())?,
            dimensions: sections::each(dimensions, |entry| entry.name())?,
        };
        let (tables, table_files) = sections::each(tables, |it| known.table(it))?
            .into_iter()
            .unzip();
        let mut plan = Plan {
            tables,
            dimensions: sections::each(dimensions, |entry| known.dimension_plan(entry))?,
            entries: Vec::new(),
        };
        let document = Self {
            text: text.clone(),
            title: title
                .map(|title| title.string().map(str::to_owned))
                .transpose()?,
            data: sections::each(data, |entry| data::entry(entry, &known, &mut plan))?,
            table_files,
            dimensions: known.dimensions,
            plan,
            sizes: sections::each(sizes, sections::size)?,
            parameters: sections::each(parameters, sections::parameter)?,
            functions: sections::each(functions, sections::function)?,
            states: states::all(states)?,
            residuals: blocks::each(residuals, blocks::residual)?,
            constraints: blocks::each(constraints, blocks::constraint)?,
            outputs: blocks::each(outputs, blocks::output)?,
        };
        document.check_names()?;
        if document.parameters.is_empty() {
            return Err(Error::unplaced(
                "the model has no parameters: list them under `[parameters]`",
            ));
        }
        if document.residuals.is_empty() {
            return Err(Error::unplaced(
                "the model has no residuals: add a `[[residuals]]` block",
            ));
        }
        Ok(document)
    }

    /// The plan for data that are one table, in which each dataset of `[data]` is a column. That
    /// table is the plan's last, and is called `data`.
    pub fn plan_with_columns(&self) -> Plan {
        let mut plan = self.plan.clone();
        for entry in &self.data {
            if let DataValue::Dataset { path, .. } = &entry.value {
                let recipe = Recipe::Column {
                    table: plan.tables.len(),
                    column: path.strip_prefix('/').unwrap_or(path).to_owned(),
                    into: None,
                    fill: None,
                };
                plan.entries.push((entry.name.text.clone(), recipe));
            }
        }
        plan.tables.push(TablePlan {
            name: "data".to_owned(),
            ..TablePlan::default()
        });
        plan
    }

    /// Whether an entry of `[data]` is a formula.
    pub fn has_derived_data(&self) -> bool {
        (self.data.iter()).any(|entry| matches!(entry.value, DataValue::Derived(..)))
    }

    fn check_names(&self) -> Result<()> {
        let mut names = Vec::new();
        names.extend(self.dimensions.iter().map(|name| (name, "dimensions")));
        names.extend(self.data.iter().map(|entry| (&entry.name, "data")));
        names.extend(self.sizes.iter().map(|entry| (&entry.name, "sizes")));
        names.extend(
            self.parameters
                .iter()
                .map(|entry| (&entry.name, "parameters")),
        );
        names.extend(
            self.functions
                .iter()
                .map(|entry| (&entry.name, "functions")),
        );
        names.extend(self.states.iter().map(|entry| (&entry.rows.name, "states")));
        names.sort_by_key(|(name, _)| name.span.start());
        let mut seen = HashMap::new();
        for (name, section) in names {
            if let Some((first, section)) = seen.insert(&name.text, (name.span, section)) {
                let line = self.text.locate(first).line;
                let message = format!(
                    "`{}` is already defined under `[{section}]`, on line {line}",
                    name.text
                );
                return Err(Error::new(name.span, message));
            }
        }
        let residuals = self.residuals.iter().map(|block| &block.rows.name);
        crate::syntax::all_different(residuals, "residual blocks")?;
        let constraints = self.constraints.iter().map(|block| &block.rows.name);
        crate::syntax::all_different(constraints, "constraint blocks")?;
        self.check_output_names()
    }

    /// An output is stored beside the residual blocks in a forecast, and beside the parameters and
    /// the derived data in a result.
    fn check_output_names(&self) -> Result<()> {
        let outputs = self.outputs.iter().map(|block| &block.rows.name);
        crate::syntax::all_different(outputs.clone(), "outputs")?;
        let derived = (self.data.iter()).filter(|it| matches!(it.value, DataValue::Derived(..)));
        let taken: HashMap<&String, &str> = (self.residuals.iter())
            .map(|it| (&it.rows.name.text, "a residual block"))
            .chain((self.parameters.iter()).map(|it| (&it.name.text, "a parameter")))
            .chain(derived.map(|it| (&it.name.text, "a formula of `[data]`")))
            .collect();
        for name in outputs {
            if let Some(owner) = taken.get(&name.text) {
                let message = format!("`{}` is {owner}; give the output another name", name.text);
                return Err(Error::new(name.span, message));
            }
        }
        Ok(())
    }
}
