//! Reads a result file, whole or for its parameters alone.

use std::path::Path;
use std::sync::Arc;

use enlsip_core::{Certificate, Errors, Evaluations, ParameterState};
use enlsip_data::Dimension;
use hdf5::types::{TypeDescriptor, VarLenUnicode};
use hdf5::{Dataset, Group, H5Type, Location};

use super::{
    Column, ConstraintBlock, ConstraintKind, Covariance, Entries, FORMAT_VERSION, Fit, Indices,
    Margin, OutputBlock, PREDICTION_ERRORS, Parameter, Record,
};
use crate::DataFile;
use crate::error::{Error, Result};
use crate::labelling::{names, read_axes, read_dimensions};
use crate::library::{self, attribute};

/// The most elements of one array. A small file can declare any shape; this many doubles are 2 GiB.
const MAX_ELEMENTS: usize = 1 << 28;

const STATES: [ParameterState; 6] = [
    ParameterState::Free,
    ParameterState::AtLower,
    ParameterState::AtUpper,
    ParameterState::Fixed,
    ParameterState::Undetermined,
    ParameterState::OnKink,
];

/// The name, the shape and the values of each parameter at `path`. The file needs nothing but a
/// group `/parameters` of numeric datasets, so another program may have written it.
pub fn read_parameters(path: &Path) -> Result<Vec<Parameter>> {
    Ok(read_fitted(path)?.parameters)
}

/// What a forecast or a warm start needs: those parameters and, where the file has them, the
/// status, the dimensions, the derived data and the labels without readings.
pub fn read_fitted(path: &Path) -> Result<Record> {
    with_file(path, fitted)
}

fn fitted(root: &Group) -> hdf5::Result<Record> {
    let dimensions = read_dimensions(root)?;
    let array = |group: &Group, name| parameter(group, name, &dimensions);
    let unread = |group: &Group, name: String| Ok((name.clone(), values(group, &name)?));
    // These groups mean something only in a file of ours that is new enough to have them.
    let is_ours = optional::<i64>(root, "format_version")? > Some(1);
    let has = |group| is_ours && root.link_exists(group);
    Ok(Record {
        status: library::text_attribute(root, "status")?.unwrap_or_default(),
        parameters: each(root, "parameters", array)?,
        derived: has("derived")
            .then(|| each(root, "derived", array))
            .transpose()?
            .unwrap_or_default(),
        unread: has("unread")
            .then(|| each(root, "unread", unread))
            .transpose()?
            .unwrap_or_default(),
        dimensions,
        ..Record::default()
    })
}

/// All of the result file at `path`.
pub fn read(path: &Path) -> Result<Record> {
    with_file(path, |root| {
        let mut record = summary(root)?;
        for parameter in &mut record.parameters {
            companions(root, parameter)?;
        }
        record.check()?;
        Ok(record)
    })
}

fn with_file<T>(path: &Path, read: impl FnOnce(&Group) -> hdf5::Result<T>) -> Result<T> {
    let file = DataFile::open(path)?;
    let checked = |root| {
        check_version(root)?;
        if !file.root().link_exists("parameters") {
            return Err("it has no group /parameters".into());
        }
        read(file.root())
    };
    checked(file.root()).map_err(|error| {
        Error::input(
            path,
            format!(
                "cannot read it as a result file: {}",
                library::cause(&error)
            ),
        )
    })
}

fn summary(root: &Group) -> hdf5::Result<Record> {
    let mut evaluations = Evaluations::default();
    let status = text(root, "status")?;
    evaluations.residuals = required(root, "residual_evaluations")?;
    evaluations.jacobians = required(root, "jacobian_evaluations")?;
    evaluations.passes = required(root, "passes")?;
    let fitted = fitted(root)?;
    let certified = root.link_exists("certificate");
    Ok(Record {
        program_version: text(root, "program_version")?,
        title: text(root, "title")?,
        model: strings(&values(root, "model")?).concat(),
        overrides: names(root, "overrides")?,
        status,
        solver: text(root, "solver")?,
        method: text(root, "method")?,
        sum_of_squares: required(root, "sum_of_squares")?,
        objective: optional(root, "objective")?,
        max_violation: required(root, "max_violation")?,
        iterations: required(root, "iterations")?,
        evaluations,
        rows: required(root, "rows")?,
        rows_skipped: required(root, "rows_skipped")?,
        degrees_of_freedom: optional(root, "degrees_of_freedom")?,
        errors: names(root, "errors")?
            .first()
            .and_then(|name| Errors::named(name)),
        clusters: optional(root, "clusters")?,
        covariance: (root.link_exists("covariance").then(|| covariance(root))).transpose()?,
        exit_code: optional(root, "exit_code")?,
        certificate: certified
            .then(|| certificate(&root.group("certificate")?))
            .transpose()?,
        constraints: each(root, "constraints", |group, name| {
            constraints(group, name, &fitted.dimensions)
        })?,
        history: each(root, "history", column)?,
        fits: each(root, "fit", |group, name| {
            fit(group, name, &fitted.dimensions)
        })?,
        parts: optional(root, "parts")?.unwrap_or(0),
        unconverged_parts: unconverged_parts(root)?,
        warnings: names(root, "warnings")?,
        outputs: match root.link_exists("predicted") {
            true => each(root, "predicted", |_, name| {
                output(root, name, &fitted.dimensions)
            })?,
            false => Vec::new(),
        },
        ..fitted
    })
}

fn covariance(root: &Group) -> hdf5::Result<Covariance> {
    let (values, matrix) = (values(root, "covariance")?, root.dataset("covariance")?);
    Ok(Covariance {
        parameters: names(&matrix, "parameters")?,
        size: values.len().isqrt(),
        values,
    })
}

fn certificate(group: &Group) -> hdf5::Result<Certificate> {
    let mut certificate = Certificate::default();
    certificate.feasibility = required(group, "feasibility")?;
    certificate.stationarity = required(group, "stationarity")?;
    certificate.multiplier_signs = required(group, "multiplier_signs")?;
    certificate.complementarity = required(group, "complementarity")?;
    certificate.zero_residual = required::<i64>(group, "zero_residual")? != 0;
    Ok(certificate)
}

fn parameter(
    group: &Group,
    name: String,
    dimensions: &[Arc<Dimension>],
) -> hdf5::Result<Parameter> {
    let (values, dataset) = (values(group, &name)?, group.dataset(&name)?);
    let (shape, axes) = (dataset.get_shape()?, read_axes(&dataset, dimensions)?);
    let fits = |(axis, it): (usize, &Option<Arc<Dimension>>)| {
        it.as_ref()
            .is_none_or(|it| shape.get(axis) == Some(&it.size()))
    };
    if !axes.iter().enumerate().all(fits) {
        return Err(format!("the shape of `{name}` does not fit its labels").into());
    }
    Ok(Parameter {
        index_names: names(&dataset, "index_names")?,
        name,
        shape,
        axes,
        values,
        ..Parameter::default()
    })
}

fn companions(root: &Group, parameter: &mut Parameter) -> hdf5::Result<()> {
    let known = |group: &str| {
        let path = format!("{group}/{}", parameter.name);
        if root.link_exists(&path) {
            values::<f64>(root, &path)
        } else {
            Ok(Vec::new())
        }
    };
    parameter.lower = known("lower_bounds")?;
    parameter.upper = known("upper_bounds")?;
    parameter.bound_multipliers = known("bound_multipliers")?;
    parameter.standard_errors = known("standard_errors")?;
    let state = |code: f64| {
        let found = STATES
            .into_iter()
            .find(|&state| f64::from(state as i8) == code);
        found.ok_or_else(|| format!("{code} is not a parameter's state").into())
    };
    parameter.states = known("parameter_state")?
        .into_iter()
        .map(state)
        .collect::<hdf5::Result<_>>()?;
    Ok(())
}

fn constraints(
    parent: &Group,
    name: String,
    dimensions: &[Arc<Dimension>],
) -> hdf5::Result<ConstraintBlock> {
    let group = parent.group(&name)?;
    let kind = text(&group, "kind")?;
    Ok(ConstraintBlock {
        name,
        kind: (ConstraintKind::ALL
            .into_iter()
            .find(|known| known.name() == kind))
        .ok_or_else(|| format!("{kind:?} is not a kind of constraint"))?,
        values: values(&group, "value")?,
        shape: group.dataset("value")?.get_shape()?,
        index_names: names(&group, "index_names")?,
        axes: read_axes(&group, dimensions)?,
        indices: match attribute(&group, "index_starts")? {
            Some(starts) => Indices::Ranges(starts),
            None => Indices::Listed(values(&group, "indices")?),
        },
        multipliers: values(&group, "multiplier")?,
        active: values::<i8>(&group, "active")?
            .into_iter()
            .map(|flag| flag != 0)
            .collect(),
    })
}

fn output(root: &Group, name: String, dimensions: &[Arc<Dimension>]) -> hdf5::Result<OutputBlock> {
    let path = |group: &str| format!("{group}/{name}");
    let has = |group: &str| root.link_exists(group) && root.link_exists(&path(group));
    let known = |group: &str| match has(group) {
        true => values(root, &path(group)),
        false => Ok(Vec::new()),
    };
    let predicted = root.dataset(&path("predicted"))?;
    let (indices, owner) = match has("indices") {
        true => (
            Indices::Listed(values(root, &path("indices"))?),
            root.dataset(&path("indices"))?,
        ),
        false => (
            Indices::Ranges(attribute(&predicted, "index_starts")?.unwrap_or_default()),
            predicted.clone(),
        ),
    };
    Ok(OutputBlock {
        shape: predicted.get_shape()?,
        index_names: names(&owner, "index_names")?,
        axes: read_axes(&owner, dimensions)?,
        indices,
        predicted: known("predicted")?,
        observed: known("observed")?,
        standard_errors: known(PREDICTION_ERRORS)?,
        name,
    })
}

fn column(group: &Group, name: String) -> hdf5::Result<Column> {
    let entries = match group.dataset(&name)?.dtype()?.to_descriptor()? {
        TypeDescriptor::Float(_) => Entries::Numbers(values(group, &name)?),
        TypeDescriptor::VarLenUnicode => Entries::Labels(strings(&values(group, &name)?)),
        _ => Entries::Counts(values(group, &name)?),
    };
    Ok(Column { name, entries })
}

fn unconverged_parts(root: &Group) -> hdf5::Result<Vec<(String, String)>> {
    if !root.link_exists("unconverged_parts") {
        return Ok(Vec::new());
    }
    let texts = |name| values(root, &format!("unconverged_parts/{name}")).map(|it| strings(&it));
    Ok(texts("parameter")?
        .into_iter()
        .zip(texts("status")?)
        .collect())
}

fn margin(
    parent: &Group,
    index_name: String,
    dimensions: &[Arc<Dimension>],
) -> hdf5::Result<Margin> {
    let dataset = parent.dataset(&index_name)?;
    Ok(Margin {
        dimension: read_axes(&dataset, dimensions)?.pop().flatten(),
        is_time: required::<i64>(&dataset, "is_time")? != 0,
        start: required(&dataset, "start")?,
        stride: required(&dataset, "stride")?,
        sums: values(parent, &index_name)?.as_chunks().0.to_vec(),
        index_name,
    })
}

fn fit(parent: &Group, name: String, dimensions: &[Arc<Dimension>]) -> hdf5::Result<Fit> {
    let group = parent.group(&name)?;
    Ok(Fit {
        name,
        rows: required(&group, "rows")?,
        rmse: required(&group, "rmse")?,
        mae: required(&group, "mae")?,
        bias: required(&group, "bias")?,
        observed: values(&group, "observed")?,
        predicted: values(&group, "predicted")?,
        histogram_edges: values(&group, "histogram_edges")?,
        histogram_counts: values(&group, "histogram_counts")?,
        unit: library::text_attribute(&group, "units")?.unwrap_or_default(),
        mean: optional(&group, "mean")?,
        margins: match group.link_exists("margins") {
            true => each(&group, "margins", |group, name| {
                margin(group, name, dimensions)
            })?,
            false => Vec::new(),
        },
    })
}

/// The members of the group `name`, by their recorded positions, or else by their names.
fn each<T>(
    root: &Group,
    name: &str,
    read: impl Fn(&Group, String) -> hdf5::Result<T>,
) -> hdf5::Result<Vec<T>> {
    let group = root
        .group(name)
        .map_err(|_| format!("it has no group /{name}"))?;
    let mut members = Vec::new();
    for member in library::members(&group)? {
        let position = optional::<i64>(&library::open_object(&group, &member)?, "position")?;
        members.push((position, member));
    }
    members.sort();
    members
        .into_iter()
        .map(|(_, member)| read(&group, member))
        .collect()
}

fn values<T: H5Type>(parent: &Group, name: &str) -> hdf5::Result<Vec<T>> {
    let read = |dataset: Dataset| {
        let size = dataset
            .get_shape()?
            .into_iter()
            .fold(1, usize::saturating_mul);
        if size > MAX_ELEMENTS {
            return Err(format!("it has more than the limit of {MAX_ELEMENTS} elements").into());
        }
        if dataset.space()?.is_null() {
            return Err("it holds no value".into());
        }
        dataset.read_raw()
    };
    parent.dataset(name).and_then(read).map_err(|error| {
        let parent = parent.name();
        format!(
            "{}/{name}: {}",
            parent.trim_end_matches('/'),
            library::cause(&error)
        )
        .into()
    })
}

fn optional<T: H5Type>(owner: &Location, name: &str) -> hdf5::Result<Option<T>> {
    Ok(attribute(owner, name)?.and_then(|values| values.into_iter().next()))
}

fn required<T: H5Type>(owner: &Location, name: &str) -> hdf5::Result<T> {
    optional(owner, name)?.ok_or_else(|| format!("{} has no attribute {name}", owner.name()).into())
}

fn text(owner: &Location, name: &str) -> hdf5::Result<String> {
    Ok(strings(&[required(owner, name)?]).concat())
}

/// The binding does not check that what a file calls UTF-8 is so.
fn strings(stored: &[VarLenUnicode]) -> Vec<String> {
    stored
        .iter()
        .map(|text| String::from_utf8_lossy(text.as_bytes()).into_owned())
        .collect()
}

/// Refuses a result or forecast file that is too new.
pub(crate) fn check_version(root: &Group) -> hdf5::Result<()> {
    if let Some(version) = optional::<i64>(root, "format_version")?
        && version > FORMAT_VERSION
    {
        return Err(format!(
            "it has format version {version}, newer than the {FORMAT_VERSION} that this release \
                 of enlsip reads; upgrade enlsip"
        )
        .into());
    }
    Ok(())
}
