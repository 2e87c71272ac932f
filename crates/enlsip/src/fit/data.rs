//! The data that a model is given.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use enlsip_data::{DataError, Source};

use super::error::{Error, ErrorKind};
use super::ranks::Ranks;

/// The data that a model is given. Clones share them.
#[derive(Clone, Default)]
pub struct Data {
    source: Option<Arc<dyn Source>>,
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
        }
    }

    /// The datasets of an HDF5 file, of which nothing is read yet.
    #[cfg(feature = "hdf5")]
    pub fn open(path: impl AsRef<std::path::Path>) -> Result<Self, Error> {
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
        self.source().map(Source::files).unwrap_or_default()
    }

    /// The bytes that this rank has read of each dataset so far.
    pub fn bytes_read(&self) -> BTreeMap<String, u64> {
        self.source().map(Source::bytes_read).unwrap_or_default()
    }

    pub(super) fn source(&self) -> Option<&dyn Source> {
        self.source.as_deref()
    }

    /// A hash of all the data, by which a checkpoint knows them.
    pub(super) fn fingerprint(&self) -> Result<u64, Error> {
        Ok(self.source().map_or(Ok(0), Source::fingerprint)?)
    }

    /// Fails unless all ranks see the same data. Copies count as the same, whatever their dates.
    pub(super) fn check_same(&self, ranks: &Ranks) -> Result<(), Error> {
        if ranks.count() == 1 {
            return Ok(());
        }
        let identity: Result<_, DataError> = self.source().map(Source::identity).transpose();
        let identity = ranks.agree(identity.map_err(Error::from))?;
        let (sample, modified) = identity.map_or((0, 0), |it| (it.sample, it.modified));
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

impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.source().map(Source::name);
        f.debug_tuple("Data").field(&name).finish()
    }
}
