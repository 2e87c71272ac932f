//! A model file as typed entries, with its formulas parsed.

mod blocks;
mod entries;
mod item;
mod overrides;
mod sections;
mod spelling;
#[cfg(test)]
mod tests;

pub use entries::{
    Array, Constraint, Data, DataValue, Document, Function, Loss, LossKind, Parameter, Residual,
    ResidualForm, Rows, Size, Values,
};

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result};
use crate::limits::MAX_FILE_BYTES;
use crate::text::Text;
use item::Item;
use spelling::Toml;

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
            data,
            sizes,
            parameters,
            functions,
            residuals,
            constraints,
        ] = Item::root(&toml, &root).fields([
            "title",
            "data",
            "sizes",
            "parameters",
            "functions",
            "residuals",
            "constraints",
        ])?;
        let document = Self {
            text: text.clone(),
            title: title
                .map(|title| title.string().map(str::to_owned))
                .transpose()?,
            data: sections::each(data, sections::data)?,
            sizes: sections::each(sizes, sections::size)?,
            parameters: sections::each(parameters, sections::parameter)?,
            functions: sections::each(functions, sections::function)?,
            residuals: blocks::each(residuals, blocks::residual)?,
            constraints: blocks::each(constraints, blocks::constraint)?,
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

    fn check_names(&self) -> Result<()> {
        let mut names = Vec::new();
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
        crate::syntax::all_different(constraints, "constraint blocks")
    }
}
