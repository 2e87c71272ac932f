//! The labels of a result or forecast file.
//!
//! Each dimension is a dataset at the root. An array names its dimensions in the attribute
//! `dimensions`, which enlsip reads, and has them as netCDF's dimension scales, which others read.

use std::sync::Arc;

use enlsip_data::time::{SECOND, Zone};
use enlsip_data::{Axes, Dimension, Labels};
use hdf5::plist::link_create::CharEncoding;
use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, File, Group, H5Type, Location};

use crate::library::{self, attribute, put_ascii, put_list, put_scalar, unicode};

/// How netCDF names the scale of an axis that has no labels.
const WITHOUT_LABELS: &str = "This is a netCDF dimension but not a netCDF variable.";

const SECONDS: &str = "seconds since 1970-01-01 00:00:00";
const MICROSECONDS: &str = "microseconds since 1970-01-01 00:00:00";

struct Scale {
    /// Its dimension, or else the array and the axis that it was made for.
    identity: Result<Arc<Dimension>, (String, usize)>,
    dataset: Dataset,
    users: Vec<(Dataset, usize)>,
}

/// The scales of a file that is being written.
pub(crate) struct Scales<'a> {
    file: &'a File,
    scales: Vec<Scale>,
}

impl<'a> Scales<'a> {
    /// Writes `dimensions`, which must be all that the file's arrays have.
    pub fn new(file: &'a File, dimensions: &[Arc<Dimension>]) -> hdf5::Result<Self> {
        let mut scales = Self {
            file,
            scales: Vec::new(),
        };
        for dimension in dimensions {
            scales.scale(Ok(Arc::clone(dimension)), dimension.size())?;
        }
        name_axes(file, &dimensions.iter().cloned().map(Some).collect())?;
        Ok(scales)
    }

    /// Attaches scales to the axes of the array `name`, if one of them has labels. Each axis
    /// begins at its position in `starts`, or at 0.
    pub fn attach(
        &mut self,
        dataset: &Dataset,
        name: &str,
        axes: &Axes,
        starts: &[i64],
    ) -> hdf5::Result<()> {
        let shape = dataset.get_shape()?;
        if axes.iter().all(Option::is_none) || shape.contains(&0) {
            return Ok(());
        }
        let mut attached = Vec::new();
        for (axis, &length) in shape.iter().enumerate() {
            let start = usize::try_from(starts.get(axis).copied().unwrap_or(0)).ok();
            let part = |whole: &Arc<Dimension>| match start? == 0 && length == whole.size() {
                true => Some(Arc::clone(whole)),
                false => whole.part(start?, length).map(Arc::new),
            };
            let dimension = axes.get(axis).and_then(|it| part(it.as_ref()?));
            let scale = self.scale(dimension.ok_or((name.to_owned(), axis)), length)?;
            scale.users.push((dataset.clone(), axis));
            attached.push(scale.dataset.clone());
        }
        library::attach_scales(dataset, &attached)
    }

    fn scale(
        &mut self,
        identity: Result<Arc<Dimension>, (String, usize)>,
        length: usize,
    ) -> hdf5::Result<&mut Scale> {
        if let Some(known) = self.scales.iter().position(|it| it.identity == identity) {
            return Ok(&mut self.scales[known]);
        }
        let mut name = match &identity {
            Ok(dimension) => dimension.name.clone(),
            Err((array, axis)) => format!("{array}_axis_{axis}"),
        };
        while self.file.link_exists(&name) {
            name.push('_');
        }
        let dataset = match &identity {
            Ok(dimension) => write_labels(self.file, &name, &dimension.labels)?,
            Err(_) => create::<f32>(self.file, &name, length)?,
        };
        let users = Vec::new();
        Ok(self.scales.push_mut(Scale {
            identity,
            dataset,
            users,
        }))
    }

    /// Links the array at `path` into the root as `name`, where `xarray.open_dataset` looks, unless
    /// the name is taken or the file has no labels.
    pub fn show_at_root(&self, path: &str, name: &str) -> hdf5::Result<()> {
        match self.scales.is_empty() || self.file.link_exists(name) {
            true => Ok(()),
            false => self.file.link_hard(path, name),
        }
    }

    /// Writes each scale's list of users.
    pub fn finish(self) -> hdf5::Result<()> {
        self.scales.iter().try_for_each(|scale| {
            let name = match &scale.identity {
                Ok(dimension) => dimension.name.clone(),
                Err(_) => format!("{WITHOUT_LABELS}{:10}", scale.dataset.size()),
            };
            library::mark_as_scale(&scale.dataset, &name, &scale.users)
        })
    }
}

fn create<T: H5Type>(parent: &Group, name: &str, length: usize) -> hdf5::Result<Dataset> {
    let builder = parent.new_dataset::<T>().char_encoding(CharEncoding::Utf8);
    builder.shape([length]).no_chunk().create(name)
}

fn write_labels(file: &File, name: &str, labels: &Labels) -> hdf5::Result<Dataset> {
    fn vector<T: H5Type>(file: &File, name: &str, values: &[T]) -> hdf5::Result<Dataset> {
        let dataset = create::<T>(file, name, values.len())?;
        dataset.write_raw(values).map(|()| dataset)
    }
    match labels {
        Labels::Text(all) => vector(
            file,
            name,
            &Vec::from_iter(all.iter().map(|it| unicode(it))),
        ),
        Labels::Numbers(all) => vector(file, name, all),
        Labels::Times(all, zone) => {
            let is_whole = all.iter().all(|time| time % SECOND == 0);
            let (units, unit) = if is_whole {
                (SECONDS, SECOND)
            } else {
                (MICROSECONDS, 1)
            };
            let dataset = vector(
                file,
                name,
                &Vec::from_iter(all.iter().map(|time| time / unit)),
            )?;
            put_ascii(&dataset, "units", units)?;
            put_ascii(&dataset, "calendar", "proleptic_gregorian")?;
            put_scalar(&dataset, "zone", &unicode(zone.name()))?;
            Ok(dataset)
        }
        _ => Err("these labels cannot be stored".into()),
    }
}

/// Records the dimensions of an array's axes, or of a block's loop indices, if it has any.
pub(crate) fn name_axes(owner: &Location, axes: &Axes) -> hdf5::Result<()> {
    let name = |axis: &Option<Arc<Dimension>>| unicode(axis.as_ref().map_or("", |it| &it.name));
    match axes.iter().any(Option::is_some) {
        true => put_list(owner, "dimensions", &Vec::from_iter(axes.iter().map(name))),
        false => Ok(()),
    }
}

/// The attribute `name` as a list of strings, which is empty if there is none.
pub(crate) fn names(owner: &Location, name: &str) -> hdf5::Result<Vec<String>> {
    let stored = attribute::<VarLenUnicode>(owner, name)?.unwrap_or_default();
    // The binding does not check that what a file calls UTF-8 is so.
    Ok(stored
        .iter()
        .map(|it| String::from_utf8_lossy(it.as_bytes()).into_owned())
        .collect())
}

/// The dimensions of a file. Only our own files have any, from format 2 on.
pub(crate) fn read_dimensions(root: &Group) -> hdf5::Result<Vec<Arc<Dimension>>> {
    let read = |name: &String| {
        let dataset = root.dataset(name)?;
        // This also refuses a dataset that is too large, of any type.
        let texts = library::strings(&dataset)?;
        let labels = match (texts, library::text_attribute(&dataset, "zone")?) {
            (Some(texts), _) => Labels::Text(texts),
            (None, None) => Labels::Numbers(dataset.read_raw()?),
            (None, Some(zone)) => {
                let in_seconds =
                    library::text_attribute(&dataset, "units")?.as_deref() == Some(SECONDS);
                let unit = if in_seconds { SECOND } else { 1 };
                let times = dataset
                    .read_raw::<i64>()?
                    .into_iter()
                    .map(|it| it.saturating_mul(unit));
                Labels::Times(
                    times.collect(),
                    Zone::named(&zone).ok_or("a time zone is unknown")?,
                )
            }
        };
        Ok(Arc::new(Dimension::new(name, labels)))
    };
    match attribute::<i64>(root, "format_version")?.as_deref() {
        Some([2..=i64::MAX]) => names(root, "dimensions")?.iter().map(read).collect(),
        _ => Ok(Vec::new()),
    }
}

/// What [`name_axes`] recorded.
pub(crate) fn read_axes(owner: &Location, dimensions: &[Arc<Dimension>]) -> hdf5::Result<Axes> {
    let find = |name: &String| match dimensions.iter().find(|it| it.name == *name) {
        None if !name.is_empty() => Err(format!("it lacks the dimension {name:?}").into()),
        found => Ok(found.cloned()),
    };
    match dimensions {
        [] => Ok(Axes::new()),
        _ => names(owner, "dimensions")?.iter().map(find).collect(),
    }
}
