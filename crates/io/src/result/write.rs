//! Writes a result file. It is built in memory, so that a full disk never meets the library.

use std::sync::atomic::{AtomicUsize, Ordering};

use hdf5::plist::link_create::CharEncoding;
use hdf5::{Dataset, File, Group, H5Type, Location};

use super::{
    ConstraintBlock, Entries, FORMAT_VERSION, Fit, Indices, Margin, OutputBlock, PREDICTION_ERRORS,
    Parameter, Record,
};
use crate::Output;
use crate::error::Result;
use crate::labelling::{Scales, name_axes};
use crate::library::{self, put_list, put_scalar, unicode};

/// Writes `record`, atomically.
pub fn write(output: &Output, record: &Record) -> Result<()> {
    record.check().map_err(|cause| output.failed(cause))?;
    let image = build(record).map_err(|error| output.failed(library::cause(&error)))?;
    output.write(&image)
}

fn build(record: &Record) -> hdf5::Result<Vec<u8>> {
    static FILES: AtomicUsize = AtomicUsize::new(0);
    // The library tells files in memory apart by name, and first looks for one of that name on disk.
    let name = format!("/dev/null/{}", FILES.fetch_add(1, Ordering::Relaxed));
    let file = File::with_options()
        .with_fapl(|access| access.core_filebacked(false))
        .create(name)?;
    summary(&file, record)?;
    remarks(&file, record)?;
    array(&file, "model", &[], &[unicode(&record.model)])?;
    let mut scales = Scales::new(&file, &record.dimensions)?;
    each(
        &file,
        "parameters",
        &record.parameters,
        |group, parameter| {
            for companion in companions(&file, parameter)? {
                scales.attach(&companion, &parameter.name, &parameter.axes, &[])?;
            }
            labelled(group, parameter, &mut scales)
        },
    )?;
    if !record.derived.is_empty() {
        each(&file, "derived", &record.derived, |group, it| {
            labelled(group, it, &mut scales)
        })?;
    }
    for (dimension, positions) in &record.unread {
        list(&file, &format!("unread/{dimension}"), positions)?;
    }
    each(&file, "constraints", &record.constraints, constraints)?;
    if !record.outputs.is_empty() {
        each(&file, "predicted", &record.outputs, |_, it| {
            output(&file, it, &mut scales)
        })?;
    }
    if let Some(covariance) = &record.covariance {
        let matrix = array(
            &file,
            "covariance",
            &[covariance.size; 2],
            &covariance.values,
        )?;
        put_list(&matrix, "parameters", &texts(&covariance.parameters))?;
    }
    each(&file, "fit", &record.fits, fit)?;
    each(&file, "history", &record.history, |group, column| {
        let dataset = match &column.entries {
            Entries::Numbers(numbers) => list(group, &column.name, numbers),
            Entries::Counts(counts) => list(group, &column.name, counts),
            Entries::Labels(labels) => list(group, &column.name, &texts(labels)),
        };
        dataset?.as_location()
    })?;
    for Parameter { name, .. } in &record.parameters {
        scales.show_at_root(&format!("parameters/{name}"), name)?;
    }
    for OutputBlock { name, indices, .. } in &record.outputs {
        if matches!(indices, Indices::Ranges(_)) {
            scales.show_at_root(&format!("predicted/{name}"), name)?;
        }
    }
    scales.finish()?;
    library::image(&file)
}

fn labelled(
    group: &Group,
    parameter: &Parameter,
    scales: &mut Scales<'_>,
) -> hdf5::Result<Location> {
    let dataset = array(group, &parameter.name, &parameter.shape, &parameter.values)?;
    if !parameter.index_names.is_empty() {
        write_indices(&dataset, &parameter.index_names, None)?;
    }
    name_axes(&dataset, &parameter.axes)?;
    scales.attach(&dataset, &parameter.name, &parameter.axes, &[])?;
    dataset.as_location()
}

/// Marks a file with its format and the release that wrote it.
///
/// Earlier releases would match labelled parameters by position, so they must refuse such a file.
pub(crate) fn stamp(file: &File, has_labels: bool) -> hdf5::Result<()> {
    put_scalar(
        file,
        "format_version",
        &if has_labels { FORMAT_VERSION } else { 1 },
    )?;
    put_scalar(file, "program_version", &unicode(env!("CARGO_PKG_VERSION")))
}

/// Records the names of a block's loop indices and, if its axes are their ranges, their starts.
pub(crate) fn write_indices(
    owner: &Location,
    names: &[String],
    starts: Option<&[i64]>,
) -> hdf5::Result<()> {
    put_list(owner, "index_names", &texts(names))?;
    starts.map_or(Ok(()), |starts| put_list(owner, "index_starts", starts))
}

fn summary(file: &File, record: &Record) -> hdf5::Result<()> {
    stamp(
        file,
        !(record.dimensions.is_empty() && record.derived.is_empty()),
    )?;
    for (name, text) in [
        ("title", &record.title),
        ("status", &record.status),
        ("solver", &record.solver),
        ("method", &record.method),
    ] {
        put_scalar(file, name, &unicode(text))?;
    }
    if let Some(errors) = record.errors {
        put_scalar(file, "errors", &unicode(errors.name()))?;
    }
    if !record.overrides.is_empty() {
        put_list(file, "overrides", &texts(&record.overrides))?;
    }
    for (name, number) in [
        ("sum_of_squares", Some(record.sum_of_squares)),
        ("max_violation", Some(record.max_violation)),
        ("objective", record.objective),
    ] {
        number.map_or(Ok(()), |number| put_scalar(file, name, &number))?;
    }
    for (name, count) in [
        ("iterations", Some(record.iterations)),
        ("residual_evaluations", Some(record.evaluations.residuals)),
        ("jacobian_evaluations", Some(record.evaluations.jacobians)),
        ("passes", Some(record.evaluations.passes)),
        ("rows", Some(record.rows)),
        ("rows_skipped", Some(record.rows_skipped)),
        ("degrees_of_freedom", record.degrees_of_freedom),
        ("clusters", record.clusters),
    ] {
        count.map_or(Ok(()), |count| put_count(file, name, count))?;
    }
    if let Some(code) = record.exit_code {
        put_scalar(file, "exit_code", &i64::from(code))?;
    }
    if let Some(certificate) = record.certificate {
        let group = file.create_group("certificate")?;
        put_scalar(&group, "feasibility", &certificate.feasibility)?;
        put_scalar(&group, "stationarity", &certificate.stationarity)?;
        put_scalar(&group, "multiplier_signs", &certificate.multiplier_signs)?;
        put_scalar(&group, "complementarity", &certificate.complementarity)?;
        put_count(&group, "zero_residual", certificate.zero_residual.into())?;
    }
    Ok(())
}

/// What is known of a parameter besides its values.
fn companions(file: &File, parameter: &Parameter) -> hdf5::Result<Vec<Dataset>> {
    let mut written = Vec::new();
    let Parameter {
        name,
        shape,
        values,
        ..
    } = parameter;
    for (group, numbers) in [
        ("lower_bounds", &parameter.lower),
        ("upper_bounds", &parameter.upper),
        ("bound_multipliers", &parameter.bound_multipliers),
        ("standard_errors", &parameter.standard_errors),
    ] {
        if numbers.len() == values.len() {
            written.push(array(file, &format!("{group}/{name}"), shape, numbers)?);
        }
    }
    if parameter.states.len() == values.len() {
        let states: Vec<_> = parameter.states.iter().map(|&state| state as i8).collect();
        written.push(array(
            file,
            &format!("parameter_state/{name}"),
            shape,
            &states,
        )?);
    }
    Ok(written)
}

fn constraints(parent: &Group, block: &ConstraintBlock) -> hdf5::Result<Location> {
    let group = subgroup(parent, &block.name)?;
    put_scalar(&group, "kind", &unicode(block.kind.name()))?;
    name_axes(&group, &block.axes)?;
    array(&group, "value", &block.shape, &block.values)?;
    array(&group, "multiplier", &block.shape, &block.multipliers)?;
    let active: Vec<_> = block
        .active
        .iter()
        .map(|&active| i8::from(active))
        .collect();
    array(&group, "active", &block.shape, &active)?;
    match &block.indices {
        Indices::Ranges(starts) => write_indices(&group, &block.index_names, Some(starts))?,
        Indices::Listed(all) => {
            write_indices(&group, &block.index_names, None)?;
            array(
                &group,
                "indices",
                &[block.shape[0], block.index_names.len()],
                all,
            )?;
        }
    }
    group.as_location()
}

/// Writes an output as a forecast holds a block, and gives its predictions.
fn output(file: &File, block: &OutputBlock, scales: &mut Scales<'_>) -> hdf5::Result<Location> {
    let OutputBlock {
        name,
        shape,
        index_names,
        axes,
        ..
    } = block;
    let mut write = |group: &str, values: &[f64]| -> hdf5::Result<Dataset> {
        let dataset = array(file, &format!("{group}/{name}"), shape, values)?;
        if let Indices::Ranges(starts) = &block.indices {
            write_indices(&dataset, index_names, Some(starts))?;
            name_axes(&dataset, axes)?;
            scales.attach(&dataset, name, axes, starts)?;
        }
        Ok(dataset)
    };
    let predicted = write("predicted", &block.predicted)?;
    for (group, values) in [
        ("observed", &block.observed),
        (PREDICTION_ERRORS, &block.standard_errors),
    ] {
        if !values.is_empty() {
            write(group, values)?;
        }
    }
    if let Indices::Listed(all) = &block.indices {
        let listed = array(
            file,
            &format!("indices/{name}"),
            &[shape[0], index_names.len()],
            all,
        )?;
        write_indices(&listed, index_names, None)?;
        name_axes(&listed, axes)?;
    }
    predicted.as_location()
}

fn fit(parent: &Group, fit: &Fit) -> hdf5::Result<Location> {
    let group = subgroup(parent, &fit.name)?;
    put_count(&group, "rows", fit.rows)?;
    for (name, number) in [("rmse", fit.rmse), ("mae", fit.mae), ("bias", fit.bias)] {
        put_scalar(&group, name, &number)?;
    }
    list(&group, "observed", &fit.observed)?;
    list(&group, "predicted", &fit.predicted)?;
    list(&group, "histogram_edges", &fit.histogram_edges)?;
    list(&group, "histogram_counts", &fit.histogram_counts)?;
    if let Some(mean) = fit.mean {
        put_scalar(&group, "mean", &mean)?;
        put_scalar(&group, "units", &unicode(&fit.unit))?;
        each(&group, "margins", &fit.margins, margin)?;
    }
    group.as_location()
}

fn margin(parent: &Group, margin: &Margin) -> hdf5::Result<Location> {
    let (name, sums) = (&margin.index_name, &margin.sums);
    let dataset = array(parent, name, &[sums.len(), 4], sums.as_flattened())?;
    put_scalar(&dataset, "start", &margin.start)?;
    put_count(&dataset, "stride", margin.stride)?;
    put_count(&dataset, "is_time", margin.is_time.into())?;
    name_axes(&dataset, &vec![margin.dimension.clone()])?;
    dataset.as_location()
}

/// The warnings, and the independent parts.
fn remarks(file: &File, record: &Record) -> hdf5::Result<()> {
    if !record.warnings.is_empty() {
        put_list(file, "warnings", &texts(&record.warnings))?;
    }
    if record.parts > 0 {
        put_count(file, "parts", record.parts)?;
    }
    if !record.unconverged_parts.is_empty() {
        let (parameters, statuses): (Vec<_>, Vec<_>) =
            record.unconverged_parts.iter().cloned().unzip();
        list(file, "unconverged_parts/parameter", &texts(&parameters))?;
        list(file, "unconverged_parts/status", &texts(&statuses))?;
    }
    Ok(())
}

/// Writes a group of `members`. HDF5 lists them by name, so each records its position.
fn each<T>(
    parent: &Group,
    name: &str,
    members: &[T],
    mut write: impl FnMut(&Group, &T) -> hdf5::Result<Location>,
) -> hdf5::Result<()> {
    let group = parent.create_group(name)?;
    for (position, member) in members.iter().enumerate() {
        put_count(&write(&group, member)?, "position", position)?;
    }
    Ok(())
}

fn subgroup(parent: &Group, name: &str) -> hdf5::Result<Group> {
    parent
        .create_group_builder()
        .char_encoding(CharEncoding::Utf8)
        .create(name)
}

fn array<T: H5Type>(
    parent: &Group,
    name: &str,
    shape: &[usize],
    values: &[T],
) -> hdf5::Result<Dataset> {
    let dataset = parent
        .new_dataset::<T>()
        .char_encoding(CharEncoding::Utf8)
        .shape(shape)
        .no_chunk()
        .create(name)?;
    if !values.is_empty() {
        dataset.write_raw(values)?;
    }
    Ok(dataset)
}

fn list<T: H5Type>(parent: &Group, name: &str, values: &[T]) -> hdf5::Result<Dataset> {
    array(parent, name, &[values.len()], values)
}

fn put_count(owner: &Location, name: &str, count: usize) -> hdf5::Result<()> {
    put_scalar(owner, name, &(count as i64))
}

fn texts(texts: &[String]) -> Vec<hdf5::types::VarLenUnicode> {
    texts.iter().map(|text| unicode(text)).collect()
}
