//! A model file with its data file.

use std::path::{Path, PathBuf};

use enlsip_io::DataFile;
use enlsip_model::Forecast;
use enlsip_model::data::Source;
use enlsip_model::document::Document;

use super::{Calibration, Ranks};
use crate::{Error, Options};

/// Names the files of a [`Model`].
#[derive(Clone, Debug)]
pub struct ModelBuilder {
    path: PathBuf,
    data: Option<PathBuf>,
    overrides: Vec<String>,
}

/// A model file that has been read, and its data file, of which nothing has been read yet.
#[derive(Debug)]
pub struct Model {
    pub(super) document: Document,
    pub(super) overrides: Vec<String>,
    data: Option<DataFile>,
}

impl ModelBuilder {
    /// The HDF5 file that holds the datasets named under `[data]`.
    #[must_use]
    pub fn data(mut self, path: impl AsRef<Path>) -> Self {
        self.data = Some(path.as_ref().to_owned());
        self
    }

    /// Overrides a size, or a constant of `[data]`.
    #[must_use]
    pub fn set(self, name: &str, value: f64) -> Self {
        self.assign(&format!("{name}={value:?}"))
    }

    /// The same, from `NAME=VALUE` as a user typed it.
    #[doc(hidden)]
    #[must_use]
    pub fn assign(mut self, assignment: &str) -> Self {
        self.overrides.push(assignment.to_owned());
        self
    }

    /// Reads the model file and opens the data file.
    pub fn open(&self) -> Result<Model, Error> {
        let mut document = Document::read(&self.path)?;
        for assignment in &self.overrides {
            document.assign(assignment)?;
        }
        Ok(Model {
            document,
            overrides: self.overrides.clone(),
            data: self.data.as_deref().map(DataFile::open).transpose()?,
        })
    }

    /// The same on every rank, which must all find the same model.
    pub fn open_on(&self, ranks: &Ranks) -> Result<Model, Error> {
        let model = ranks.agree(self.open())?;
        match ranks.dissenter(model.fingerprint()) {
            None => Ok(model),
            Some(rank) => Err(Error::Invalid(format!(
                "ranks 0 and {rank} see different model files, or different values set in them; \
                 all ranks must see the same"
            ))),
        }
    }
}

impl Model {
    /// Starts from the path of the model file.
    pub fn builder(path: impl AsRef<Path>) -> ModelBuilder {
        ModelBuilder {
            path: path.as_ref().to_owned(),
            data: None,
            overrides: Vec::new(),
        }
    }

    /// The model's `title`.
    pub fn title(&self) -> Option<&str> {
        self.document.title.as_deref()
    }

    /// Compiles the formulas and reads the data, within the memory limit of `options`.
    pub fn load(&self, options: &Options) -> Result<Calibration<'_>, Error> {
        self.load_on(Ranks::ALONE, options)
    }

    /// The same on every rank, each of which reads only its own part of the data.
    pub fn load_on<'a>(
        &'a self,
        ranks: &'a Ranks,
        options: &Options,
    ) -> Result<Calibration<'a>, Error> {
        Calibration::load(self, ranks, options, &|_, _| {})
    }

    /// A hash of the model's text and of its overrides, the same in every release.
    #[doc(hidden)]
    pub fn fingerprint(&self) -> u64 {
        let text = [self.document.text.as_str(), &self.overrides.join("\0")].join("\0");
        enlsip_io::checkpoint::fingerprint(text.as_bytes())
    }

    #[doc(hidden)]
    pub fn data(&self) -> Option<&DataFile> {
        self.data.as_ref()
    }

    /// The model file, and the data files that have been opened for it so far.
    #[doc(hidden)]
    pub fn files(&self) -> Vec<PathBuf> {
        let data = self.data.iter().flat_map(DataFile::files);
        data.chain([self.document.text.name().into()]).collect()
    }

    pub(super) fn source(&self) -> Option<&dyn Source> {
        self.data.as_ref().map(|data| data as &dyn Source)
    }

    /// The length of x, found without compiling any block. A fault is left for the compiler to tell.
    pub(super) fn count_parameters(&self) -> Option<usize> {
        let whole = &self.document;
        let declarations = Document {
            text: whole.text.clone(),
            title: None,
            data: whole.data.clone(),
            sizes: whole.sizes.clone(),
            parameters: whole.parameters.clone(),
            functions: whole.functions.clone(),
            residuals: Vec::new(),
            constraints: Vec::new(),
        };
        let declared = Forecast::compile(&declarations, self.source()).ok()?;
        Some(declared.parameters().last()?.range().end)
    }

    /// Fails unless all ranks see the same data. Copies count as the same, whatever their dates.
    pub(super) fn check_same_data(&self, ranks: &Ranks) -> Result<(), Error> {
        if ranks.count() == 1 {
            return Ok(());
        }
        let agreed = |hash: &dyn Fn(&DataFile) -> Result<u64, enlsip_io::Error>| {
            let own = self.data.as_ref().map_or(Ok(0), hash);
            Ok::<_, Error>(ranks.dissenter(ranks.agree(own.map_err(Error::from))?))
        };
        let mut dissenter = agreed(&|data| Ok(data.identity()?.sample))?;
        if dissenter.is_none() && agreed(&|data| Ok(data.identity()?.modified))?.is_some() {
            dissenter = agreed(&DataFile::checksum)?;
        }
        dissenter.map_or(Ok(()), |rank| {
            Err(Error::Invalid(format!(
                "ranks 0 and {rank} see different data files; all ranks must see the same file, \
                 or exact copies of it"
            )))
        })
    }
}
