//! A model's text, parsed.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use enlsip_model::Document;

use super::error::{Error, ErrorKind};
use super::ranks::Ranks;

/// A model in the language of model files, parsed but not yet checked against data. Clones share it.
#[derive(Clone, Debug)]
pub struct Model {
    pub(super) document: Arc<Document>,
    pub(super) overrides: Vec<String>,
    /// The file that it was read from.
    path: Option<PathBuf>,
}

impl Model {
    /// Parses the text of a model. `name` stands for it in messages.
    pub fn parse(name: &str, text: &str) -> Result<Self, Error> {
        Ok(Self::new(Document::parse(name, text.as_bytes())?, None))
    }

    /// Reads a model file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Ok(Self::new(Document::read(path)?, Some(path.to_owned())))
    }

    fn new(document: Document, path: Option<PathBuf>) -> Self {
        Self {
            document: Arc::new(document),
            overrides: Vec::new(),
            path,
        }
    }

    /// Overrides a size, or a constant of `[data]`.
    pub fn set(&mut self, name: &str, value: f64) -> Result<(), Error> {
        self.assign(&format!("{name}={value:?}"))
    }

    /// The same, from `NAME=VALUE` as a user typed it.
    pub fn assign(&mut self, assignment: &str) -> Result<(), Error> {
        Arc::make_mut(&mut self.document).assign(assignment)?;
        self.overrides.push(assignment.to_owned());
        Ok(())
    }

    /// Its name in messages.
    pub fn name(&self) -> &str {
        self.document.text.name()
    }

    /// Its `title`.
    pub fn title(&self) -> Option<&str> {
        self.document.title.as_deref()
    }

    /// The file that it was read from, if any.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// A hash of the model's text and of its overrides, the same in every release.
    pub(super) fn fingerprint(&self) -> u64 {
        let text = [self.document.text.as_str(), &self.overrides.join("\0")].join("\0");
        enlsip_io::checkpoint::fingerprint(text.as_bytes())
    }

    /// Fails unless all ranks have the same model.
    pub(crate) fn check_same(&self, ranks: &Ranks) -> Result<(), Error> {
        ranks.dissenter(self.fingerprint()).map_or(Ok(()), |rank| {
            let cause = format!(
                "ranks 0 and {rank} see different model files, or different values set in them; \
                 all ranks must see the same"
            );
            Err(Error::new(ErrorKind::Model, cause))
        })
    }
}
