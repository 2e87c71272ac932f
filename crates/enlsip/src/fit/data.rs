//! The data that a model is given.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use enlsip_data::table::TableSource;
use enlsip_data::words::{did_you_mean, quoted};
use enlsip_data::{DataError, Identity, Source};

use super::error::{Error, ErrorKind};
use super::model::Model;
use super::ranks::Ranks;

/// The data that a model is given. Clones share them.
#[derive(Clone, Default)]
pub struct Data {
    pub(super) source: Option<Arc<dyn Source>>,
    /// In place of the source, one table whose columns serve as its datasets.
    pub(super) columns: Option<Arc<dyn TableSource>>,
    /// By their names under `[tables]`.
    pub(super) tables: BTreeMap<String, Arc<dyn TableSource>>,
    /// The times at which the time dimension is cut, as they were typed.
    pub(super) since: Option<String>,
    pub(super) until: Option<String>,
}

impl Data {
    /// No data, for a model whose text holds all its numbers.
    pub fn none() -> Self {
        Self::default()
    }

    /// The datasets of `source`, such as [`Arrays`](crate::data::Arrays).
    pub fn new(source: impl Source + 'static) -> Self {
        Self::shared(Arc::new(source))
    }

    /// The same, of a source that has other owners.
    pub fn shared(source: Arc<dyn Source>) -> Self {
        Self {
            source: Some(source),
            ..Self::default()
        }
    }

    /// The columns of one table, which the strings under `[data]` name.
    pub fn of_columns(table: impl TableSource + 'static) -> Self {
        Self {
            columns: Some(Arc::new(table)),
            ..Self::default()
        }
    }

    /// Gives the entry `name` of `[tables]` this table, in place of its `file`.
    #[must_use]
    pub fn table(mut self, name: &str, table: impl TableSource + 'static) -> Self {
        self.tables.insert(name.to_owned(), Arc::new(table));
        self
    }

    /// Leaves out the steps of the time dimension that begin before `time`. That is in ISO 8601,
    /// and in the dimension's zone unless it has an offset.
    #[must_use]
    pub fn since(mut self, time: &str) -> Self {
        self.since = Some(time.to_owned());
        self
    }

    /// Leaves out the steps that begin at `time` or later.
    #[must_use]
    pub fn until(mut self, time: &str) -> Self {
        self.until = Some(time.to_owned());
        self
    }

    pub(super) fn is_cut(&self) -> bool {
        self.since.is_some() || self.until.is_some()
    }

    /// A hash of the data that tells also where they are cut.
    fn with_cuts(&self, hash: u64) -> u64 {
        let cuts = format!("{:?}", (&self.since, &self.until));
        match self.is_cut() {
            true => combined(hash, enlsip_io::checkpoint::fingerprint(cuts.as_bytes())),
            false => hash,
        }
    }

    /// Adds the `file` of each table of `model` that has not been given another. Loading and
    /// predicting do so themselves; call it to learn the [`files`](Self::files) beforehand.
    pub fn with_tables_of(&self, model: &Model) -> Result<Self, Error> {
        let (mut data, document) = (self.clone(), &model.document);
        let names = || document.plan.tables.iter().map(|table| table.name.as_str());
        let refuse = |cause: String| Error::in_file(ErrorKind::Input, model.name(), cause);
        if let Some(name) = self
            .tables
            .keys()
            .find(|&name| names().all(|known| known != name))
        {
            let advice = did_you_mean(name, names());
            return Err(refuse(format!(
                "there is no {} under `[tables]`{advice}",
                quoted(name)
            )));
        }
        for (name, file) in names().zip(&document.table_files) {
            data = match file {
                _ if data.tables.contains_key(name) => data,
                #[cfg(feature = "tables")]
                Some(file) => {
                    let folder = model.path().and_then(std::path::Path::parent);
                    let path = folder.map_or_else(|| file.into(), |folder| folder.join(file));
                    data.table(name, enlsip_io::table::TableFile::new(path))
                }
                #[cfg(not(feature = "tables"))]
                Some(_) => {
                    return Err(refuse(format!(
                        "the file of `{name}` needs the feature `tables`"
                    )));
                }
                None => {
                    return Err(refuse(format!(
                        "the table `{name}` has no `file` (--table {name}=PATH)"
                    )));
                }
            };
        }
        Ok(data)
    }

    /// The datasets of an HDF5 file or, with the feature `tables`, the columns of a table. Nothing
    /// is read yet.
    #[cfg(feature = "hdf5")]
    pub fn open(path: impl AsRef<std::path::Path>) -> Result<Self, Error> {
        #[cfg(feature = "tables")]
        if enlsip_io::table::TableFile::is_table(path.as_ref()) {
            return Ok(Self::of_columns(enlsip_io::table::TableFile::new(path)));
        }
        let file = enlsip_io::DataFile::open(path.as_ref()).map_err(|error| {
            let mut error = Error::from(error);
            if error.kind() == ErrorKind::Input {
                error.0.kind = ErrorKind::Data;
            }
            error
        })?;
        Ok(Self::new(file))
    }

    /// The files that have been opened so far. No output may replace one of them.
    pub fn files(&self) -> Vec<PathBuf> {
        let files = self.source().map(Source::files).unwrap_or_default();
        files
            .into_iter()
            .chain(self.all_tables().flat_map(|(_, table)| table.files()))
            .collect()
    }

    /// The bytes that this rank has read of each dataset and table so far.
    pub fn bytes_read(&self) -> BTreeMap<String, u64> {
        let mut all = self.source().map(Source::bytes_read).unwrap_or_default();
        all.extend(
            self.all_tables()
                .map(|(name, table)| (name.to_owned(), table.bytes_read())),
        );
        all
    }

    fn all_tables(&self) -> impl Iterator<Item = (&str, &dyn TableSource)> {
        let named = self
            .tables
            .iter()
            .map(|(name, table)| (name.as_str(), &**table));
        named.chain(self.columns.as_deref().map(|table| ("data", table)))
    }

    pub(super) fn source(&self) -> Option<&dyn Source> {
        self.source.as_deref()
    }

    /// A hash of all the data, by which a checkpoint knows them.
    pub(super) fn fingerprint(&self) -> Result<u64, Error> {
        let own = self.source().map_or(Ok(0), Source::fingerprint)?;
        (self.all_tables()).try_fold(self.with_cuts(own), |all, (_, table)| {
            Ok(combined(all, table.fingerprint()?))
        })
    }

    fn identity(&self) -> Result<Identity, DataError> {
        let own = self
            .source()
            .map_or(Ok(Identity::new(0, 0)), Source::identity)?;
        self.all_tables().try_fold(own, |all, (_, table)| {
            let Identity {
                sample, modified, ..
            } = table.identity()?;
            Ok(Identity::new(
                combined(all.sample, sample),
                combined(all.modified, modified),
            ))
        })
    }

    /// Fails unless all ranks see the same data. Copies count as the same, whatever their dates.
    pub(super) fn check_same(&self, ranks: &Ranks) -> Result<(), Error> {
        if ranks.count() == 1 {
            return Ok(());
        }
        let Identity {
            sample, modified, ..
        } = ranks.agree(self.identity().map_err(Error::from))?;
        ranks.check_same(&(&self.since, &self.until), "times to cut the data at")?;
        let mut dissenter = ranks.dissenter(sample);
        if dissenter.is_none() && ranks.dissenter(modified).is_some() {
            dissenter = ranks.dissenter(ranks.agree(self.fingerprint())?);
        }
        dissenter.map_or(Ok(()), |rank| {
            let cause = format!(
                "ranks 0 and {rank} see different data files; all ranks must see the same file, \
                 or exact copies of it"
            );
            Err(Error::new(ErrorKind::Data, cause))
        })
    }
}

fn combined(first: u64, second: u64) -> u64 {
    enlsip_io::checkpoint::fingerprint([first, second].map(u64::to_le_bytes).as_flattened())
}

impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.source().map(Source::name);
        let tables = Vec::from_iter(self.all_tables().map(|(name, _)| name));
        f.debug_struct("Data")
            .field("source", &name)
            .field("tables", &tables)
            .finish()
    }
}
