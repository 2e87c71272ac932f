//! Writes parameters or predictions as a long table, with a column for each axis.

mod csv;
mod long;
mod parquet;

use std::path::Path;

use self::long::Long;
use crate::error::{Error, Result};
use crate::{DataFile, Output};

/// Writes the parameters or the one block that are called `names` in the result or forecast file at
/// `path`. The output is Parquet if its name ends in `.parquet`, and otherwise CSV. Returns the rows.
pub fn export(path: &Path, names: &[String], output: &Output) -> Result<u64> {
    let file = DataFile::open(path)?;
    let table = Long::new(&file, names).map_err(|cause| Error::input(path, cause))?;
    let extension = output.path().extension().map(|it| it.to_ascii_lowercase());
    output.write_with(|to| match extension.as_ref().and_then(|it| it.to_str()) {
        Some("parquet") => parquet::write(&table, to, output),
        Some("csv" | "txt") | None => csv::write(&table, to, output),
        Some(_) => Err(Error::input(
            output.path(),
            "a table's name must end in .csv or .parquet",
        )),
    })?;
    Ok(table.rows() as u64)
}
