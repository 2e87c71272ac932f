//! The parameters of an earlier result.

#[cfg(feature = "hdf5")]
use std::path::Path;

use enlsip_io::result;
use enlsip_model::Parameter;

use super::calibration::Calibration;
use super::error::{Error, ErrorKind};
use super::outcome::Fit;
#[cfg(feature = "hdf5")]
use super::ranks::Ranks;

impl Calibration {
    /// Starts from each parameter of `fit` that has the same name and shape. Returns the names of
    /// the others, which keep their start.
    pub fn start_from(&mut self, fit: &Fit) -> Result<Vec<String>, Error> {
        let (start, kept) = Stored::of(fit).start(self)?;
        Ok(self.take_start(&start, &kept))
    }

    /// The same from a result file, which rank 0 reads.
    #[cfg(feature = "hdf5")]
    pub fn start_from_file(
        &mut self,
        path: impl AsRef<Path>,
        ranks: &Ranks,
    ) -> Result<Vec<String>, Error> {
        let found = ranks.on_first(|| Stored::read(path.as_ref())?.start(self))?;
        let (start, kept) = found.unwrap_or_default();
        let start = ranks.broadcast(start);
        Ok(self.take_start(&start, &ranks.gather_values(&kept)[0]))
    }

    fn take_start(&mut self, start: &[f64], kept: &[usize]) -> Vec<String> {
        self.start_mut().copy_from_slice(start);
        let name = |&position: &usize| self.compiled.parameters()[position].name.clone();
        kept.iter().map(name).collect()
    }
}

pub(super) struct Stored {
    /// Where they come from, for messages.
    name: String,
    parameters: Vec<result::Parameter>,
}

impl Stored {
    #[cfg(feature = "hdf5")]
    pub fn read(path: &Path) -> Result<Self, Error> {
        Ok(Self {
            name: path.display().to_string(),
            parameters: result::read_parameters(path)?,
        })
    }

    pub fn of(fit: &Fit) -> Self {
        let stored = |declared: &Parameter| {
            let mut parameter = result::Parameter::default();
            (parameter.name, parameter.shape) = (declared.name.clone(), declared.shape.clone());
            parameter.values = fit.solution().x[declared.range()].to_vec();
            parameter
        };
        Self {
            name: format!("the fit of {}", fit.model.name()),
            parameters: fit.parameters.iter().map(stored).collect(),
        }
    }

    /// The calibration's start with these values put in, and the parameters that got none.
    fn start(&self, calibration: &Calibration) -> Result<(Vec<f64>, Vec<usize>), Error> {
        let (mut start, mut kept) = (calibration.start().to_vec(), Vec::new());
        for (position, parameter) in calibration.compiled.parameters().iter().enumerate() {
            match self.values(parameter)? {
                Some(values) => start[parameter.range()].copy_from_slice(values),
                None => kept.push(position),
            }
        }
        Ok((start, kept))
    }

    fn named(&self, wanted: &Parameter) -> Option<&result::Parameter> {
        self.parameters.iter().find(|it| it.name == wanted.name)
    }

    fn refusal(&self, cause: &str) -> Error {
        Error::in_file(ErrorKind::Input, &self.name, cause)
    }

    /// The values of the parameter that has this name and shape, if there is one.
    fn values(&self, wanted: &Parameter) -> Result<Option<&[f64]>, Error> {
        let Some(found) = self.named(wanted).filter(|it| it.shape == wanted.shape) else {
            return Ok(None);
        };
        match found.values.iter().position(|value| !value.is_finite()) {
            None => Ok(Some(&found.values)),
            Some(element) => {
                Err(self.refusal(&format!("`{}` is not finite", found.name_of(element))))
            }
        }
    }

    /// The point x of `parameters`, all of which must be there.
    pub fn point(&self, parameters: &[Parameter]) -> Result<Vec<f64>, Error> {
        let lacking = |wanted: &Parameter| match self.named(wanted) {
            None => format!(
                "there is no parameter `{}`, which the model has",
                wanted.name
            ),
            Some(found) => format!(
                "`{}` has the shape {:?}, but the model needs {:?} for these data",
                wanted.name, found.shape, wanted.shape
            ),
        };
        let mut x = Vec::new();
        for wanted in parameters {
            x.extend(
                self.values(wanted)?
                    .ok_or_else(|| self.refusal(&lacking(wanted)))?,
            );
        }
        Ok(x)
    }
}
