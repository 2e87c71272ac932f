//! The parameters of an earlier fit, matched with a model's by name and by label.

#[cfg(feature = "hdf5")]
use std::path::Path;
use std::sync::Arc;

use enlsip_data::Dimension;
use enlsip_data::words::{counted, quoted, some_of};
use enlsip_io::result::{self, Record};
use enlsip_model::Parameter;

use super::calibration::Calibration;
use super::error::{Error, ErrorKind};
use super::outcome::Fit;
#[cfg(feature = "hdf5")]
use super::ranks::Ranks;
use crate::Status;

impl Calibration {
    /// Starts from each parameter of `fit` that has the same name and shape. An axis with labels
    /// may differ, and is matched by label; the [`warnings`](Self::warnings) then say who came and
    /// who went. Returns the names of the other parameters, which keep their start.
    pub fn start_from(&mut self, fit: &Fit) -> Result<Vec<String>, Error> {
        let (start, kept, changes) = Stored::of(fit).start(self)?;
        self.start_mut().copy_from_slice(&start);
        self.warnings.extend(changes);
        Ok(kept)
    }

    /// The same from a result file, which rank 0 reads.
    #[cfg(feature = "hdf5")]
    pub fn start_from_file(
        &mut self,
        path: impl AsRef<Path>,
        ranks: &Ranks,
    ) -> Result<Vec<String>, Error> {
        let found = ranks.on_first(|| Stored::read(path.as_ref())?.start(self))?;
        let (start, kept, changes) = found.unwrap_or_default();
        self.start_mut().copy_from_slice(&ranks.broadcast(start));
        self.warnings.extend(ranks.broadcast_lines(&changes));
        Ok(ranks.broadcast_lines(&kept))
    }
}

/// A parameter as a record holds it, with its values from the point `x`.
pub(super) fn stored(declared: &Parameter, x: &[f64]) -> result::Parameter {
    let mut parameter = result::Parameter::default();
    (parameter.name, parameter.shape) = (declared.name.clone(), declared.shape.clone());
    parameter.index_names.clone_from(&declared.indices);
    if declared.axes.iter().any(Option::is_some) {
        parameter.axes.clone_from(&declared.axes);
    }
    parameter.values = x[declared.range()].to_vec();
    parameter
}

/// Where a wanted element is found in a stored array.
#[derive(Clone, Copy, PartialEq)]
enum Found {
    At(usize),
    /// The fit does not have its time.
    NewTime,
    /// The fit does not have another of its labels, or had no readings for it.
    NewLabel,
}

/// A start, the parameters that got none of it, and warnings.
type Start = (Vec<f64>, Vec<String>, Vec<String>);

pub(super) struct Stored {
    /// Where they come from, for messages.
    name: String,
    record: Record,
}

impl Stored {
    #[cfg(feature = "hdf5")]
    pub fn read(path: &Path) -> Result<Self, Error> {
        Ok(Self {
            name: path.display().to_string(),
            record: result::read_fitted(path)?,
        })
    }

    pub fn of(fit: &Fit) -> Self {
        let mut record = Record::default();
        record.status = fit.status().name().to_owned();
        record.parameters = fit
            .parameters
            .iter()
            .map(|it| stored(it, &fit.solution().x))
            .collect();
        (record.derived, record.unread) = (fit.derived.clone(), fit.unread.clone());
        let name = format!("the fit of {}", fit.model.name());
        Self { name, record }
    }

    /// The calibration's start with these values put in.
    fn start(&self, calibration: &Calibration) -> Result<Start, Error> {
        let (mut start, mut kept, mut taken) =
            (calibration.start().to_vec(), Vec::new(), Vec::new());
        for wanted in calibration.compiled.parameters() {
            let Ok((stored, places)) = self.find(("parameter", &self.record.parameters), wanted)
            else {
                kept.push(wanted.name.clone());
                continue;
            };
            self.copy(stored, &places, &mut start[wanted.range()])?;
            taken.push((stored, wanted));
        }
        Ok((
            start,
            kept,
            self.changes(&taken, "the model's start is used"),
        ))
    }

    /// The point x of `parameters`, all of which must be there, and warnings. It is NaN for the
    /// labels that were not fitted.
    pub fn point(&self, parameters: &[Parameter]) -> Result<(Vec<f64>, Vec<String>), Error> {
        let (mut x, mut taken) = (Vec::new(), Vec::new());
        for wanted in parameters {
            let found = self.find(("parameter", &self.record.parameters), wanted);
            let (stored, places) = found.map_err(|cause| self.refusal(&cause))?;
            x.resize(wanted.range().end, f64::NAN);
            self.copy(stored, &places, &mut x[wanted.range()])?;
            taken.push((stored, wanted));
        }
        let mut warnings = self.changes(&taken, "the predictions that need them are NaN");
        let status = &self.record.status;
        if Status::from_name(status).is_some_and(|status| status != Status::Converged) {
            warnings.push(format!(
                "{} did not converge: its status is {status}",
                self.name
            ));
        }
        Ok((x, warnings))
    }

    /// The values of a derived entry. Those of new times are left to be computed.
    pub fn recall(&self, wanted: &Parameter) -> Result<Vec<Option<f64>>, String> {
        let found = self.find(("derived entry", &self.record.derived), wanted);
        let (stored, places) = found.map_err(|cause| self.refusal(&cause).to_string())?;
        let value = |place| match place {
            Found::At(element) => Some(stored.values[element]),
            Found::NewTime => None,
            Found::NewLabel => Some(f64::NAN),
        };
        Ok(places.into_iter().map(value).collect())
    }

    fn refusal(&self, cause: &str) -> Error {
        Error::in_file(ErrorKind::Input, &self.name, cause)
    }

    fn copy(
        &self,
        stored: &result::Parameter,
        places: &[Found],
        values: &mut [f64],
    ) -> Result<(), Error> {
        for (value, &place) in values.iter_mut().zip(places) {
            let Found::At(element) = place else { continue };
            *value = stored.values[element];
            if !value.is_finite() {
                return Err(self.refusal(&format!("`{}` is not finite", stored.name_of(element))));
            }
        }
        Ok(())
    }

    /// The array with the name of `wanted`, and where each wanted element is in it.
    fn find<'a>(
        &self,
        (kind, arrays): (&str, &'a [result::Parameter]),
        wanted: &Parameter,
    ) -> Result<(&'a result::Parameter, Vec<Found>), String> {
        let name = &wanted.name;
        let stored = arrays.iter().find(|it| it.name == *name);
        let stored =
            stored.ok_or_else(|| format!("there is no {kind} `{name}`, which the model has"))?;
        let misfit = || {
            format!(
                "`{name}` has the shape {:?}, but the model needs {:?} for these data",
                stored.shape, wanted.shape
            )
        };
        if stored.shape.len() != wanted.shape.len() {
            return Err(misfit());
        }
        let mut places = vec![Found::At(0)];
        for (axis, &length) in stored.shape.iter().enumerate() {
            let positions = match both_labelled(stored, wanted, axis) {
                Some((old, new)) => self.positions(old, new),
                None if length == wanted.shape[axis] => (0..length).map(Found::At).collect(),
                None => return Err(misfit()),
            };
            let join = |outer, inner| match (outer, inner) {
                (Found::At(outer), Found::At(inner)) => Found::At(outer * length + inner),
                (Found::NewLabel, _) | (_, Found::NewLabel) => Found::NewLabel,
                _ => Found::NewTime,
            };
            let row = |outer: Found| positions.iter().map(move |&inner| join(outer, inner));
            places = places.into_iter().flat_map(row).collect();
        }
        Ok((stored, places))
    }

    fn positions(&self, old: &Dimension, new: &Dimension) -> Vec<Found> {
        let unread = self.unread(old);
        let found = |position: Option<usize>| match position {
            Some(position) if unread.binary_search(&position).is_err() => Found::At(position),
            None if new.is_time() => Found::NewTime,
            _ => Found::NewLabel,
        };
        new.positions_in(old).into_iter().map(found).collect()
    }

    fn unread(&self, dimension: &Dimension) -> &[usize] {
        let found = self
            .record
            .unread
            .iter()
            .find(|(name, _)| *name == dimension.name);
        found.map_or(&[], |(_, positions)| positions)
    }

    /// Says who came and who went. `consequence` is what follows for parameters that were not fitted.
    fn changes(
        &self,
        taken: &[(&result::Parameter, &Parameter)],
        consequence: &str,
    ) -> Vec<String> {
        let (file, mut pairs, mut unlabelled) = (&self.name, Vec::new(), Vec::new());
        for (stored, wanted) in taken {
            for axis in (0..wanted.shape.len()).filter(|&axis| wanted.axes[axis].is_some()) {
                match both_labelled(stored, wanted, axis) {
                    Some(pair) if !pairs.contains(&pair) => pairs.push(pair),
                    Some(_) => {}
                    None => unlabelled.push(quoted(&wanted.name)),
                }
            }
        }
        let mut warnings = Vec::new();
        for (old, new) in pairs {
            let (name, now, before) = (&new.name, new.positions_in(old), old.positions_in(new));
            let mut tell =
                |dimension: &Dimension, is_meant: &dyn Fn(usize) -> bool, what: &str, so: &str| {
                    let meant = Vec::from_iter((0..dimension.size()).filter(|&at| is_meant(at)));
                    if !meant.is_empty() {
                        let labels = some_of(meant.iter().map(|&at| quoted(&dimension.label(at))));
                        let count = counted(meant.len() as u64, "label");
                        warnings.push(format!(
                            "{file} has {what} for {count} of `{name}`{so}: {labels}"
                        ));
                    }
                };
            let (so, unread) = (format!(", so {consequence}"), self.unread(old));
            let had_none =
                |at: usize| now[at].is_some_and(|old| unread.binary_search(&old).is_ok());
            tell(new, &|at| now[at].is_none(), "no parameters", &so);
            tell(new, &had_none, "parameters that no reading has fitted", &so);
            tell(
                old,
                &|at| before[at].is_none(),
                "parameters",
                " that the data no longer have",
            );
        }
        unlabelled.dedup();
        if !unlabelled.is_empty() {
            let names = some_of(unlabelled.into_iter());
            warnings.push(format!(
                "{file} has no labels for {names}, so elements are matched by position"
            ));
        }
        warnings
    }
}

/// The stored and the wanted dimension of an axis, if it has both.
fn both_labelled<'a>(
    stored: &'a result::Parameter,
    wanted: &'a Parameter,
    axis: usize,
) -> Option<(&'a Arc<Dimension>, &'a Arc<Dimension>)> {
    stored
        .axes
        .get(axis)?
        .as_ref()
        .zip(wanted.axes.get(axis)?.as_ref())
}
