//! The parameters of an earlier result.

use std::path::Path;

use enlsip_io::result::{self, read_parameters};
use enlsip_model::Parameter;

use crate::Error;

pub(super) struct Stored<'a> {
    path: &'a Path,
    parameters: Vec<result::Parameter>,
}

impl<'a> Stored<'a> {
    pub fn read(path: &'a Path) -> Result<Self, Error> {
        let parameters = read_parameters(path)?;
        Ok(Self { path, parameters })
    }

    fn named(&self, wanted: &Parameter) -> Option<&result::Parameter> {
        self.parameters.iter().find(|it| it.name == wanted.name)
    }

    fn refusal(&self, cause: &str) -> Error {
        Error::Invalid(format!("{}: {cause}", self.path.display()))
    }

    /// The values of the parameter that has this name and shape, if there is one.
    pub fn values(&self, wanted: &Parameter) -> Result<Option<&[f64]>, Error> {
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
