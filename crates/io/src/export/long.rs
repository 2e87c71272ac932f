//! Arrays of a result or forecast file as the columns of a long table.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use enlsip_data::words::{did_you_mean, quoted, some_of};
use enlsip_data::{Axes, Dataset, Dimension};

use crate::DataFile;
use crate::data::Array;
use crate::error::{Error, Result};
use crate::forecast::{levels, origins};
use crate::labelling::{names, read_axes, read_dimensions};
use crate::library;
use crate::result::{PREDICTION_ERRORS, check_version};

/// About how many rows are read at once.
const BATCH_ROWS: usize = 1 << 20;

/// The groups whose members can be exported.
const GROUPS: [&str; 3] = ["parameters", "derived", "predicted"];

/// What a column holds. Its cells are floats, with NaN for an empty one.
#[derive(Clone)]
pub(super) enum Kind {
    /// Positions in this dimension.
    Labels(Arc<Dimension>),
    Whole,
    Real,
}

pub(super) struct Long {
    path: PathBuf,
    /// The axes, and then the values.
    pub columns: Vec<(String, Kind)>,
    shape: Vec<usize>,
    /// The first index of each axis, or the indices of each row.
    indices: std::result::Result<Vec<i64>, Array>,
    /// An absent array gives empty cells.
    values: Vec<Option<Array>>,
    /// In a backtest, the position in time of each origin. Its last axis counts from there.
    origins: Option<Vec<usize>>,
}

impl Long {
    pub fn new(file: &DataFile, wanted: &[String]) -> std::result::Result<Self, String> {
        Self::read(file, wanted).map_err(|error| library::cause(&error))
    }

    fn read(file: &DataFile, wanted: &[String]) -> hdf5::Result<Self> {
        let root = file.root();
        check_version(root)?;
        let dimensions = read_dimensions(root)?;
        let array = |path: String| {
            file.array(&path)
                .map_err(|it| hdf5::Error::from(it.message()))
        };
        let (mut layouts, mut columns, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for name in wanted {
            let group = group_of(file, name)?;
            let parts: &[(&str, &str, Kind)] = match group {
                "predicted" if wanted.len() > 1 => return Err("export one block at a time".into()),
                "predicted" => &[
                    ("predicted", "predicted", Kind::Real),
                    ("observed", "observed", Kind::Real),
                    (PREDICTION_ERRORS, "standard_error", Kind::Real),
                ],
                "derived" => &[("derived", "", Kind::Real)],
                _ => &[
                    ("parameters", "", Kind::Real),
                    ("standard_errors", "_standard_error", Kind::Real),
                    ("parameter_state", "_state", Kind::Whole),
                ],
            };
            for (folder, suffix, kind) in parts {
                let (found, is_block) = (array(format!("{folder}/{name}"))?, group == "predicted");
                if found.is_some() || !is_block {
                    columns.push((
                        format!("{}{suffix}", if is_block { "" } else { name }),
                        kind.clone(),
                    ));
                    values.push(found);
                }
            }
            for (_, level) in levels(root)? {
                if let Some(found) = array(format!("quantiles/{level}/{name}"))? {
                    columns.push((format!("quantile_{level}"), Kind::Real));
                    values.push(Some(found));
                }
            }
            let listed = (group == "predicted").then(|| format!("indices/{name}"));
            let listed =
                listed.filter(|path| root.link_exists("indices") && root.link_exists(path));
            let own = root.dataset(&format!("{group}/{name}"))?;
            let owner = listed
                .as_ref()
                .map_or(Ok(own.clone()), |path| root.dataset(path))?;
            layouts.push((
                own.get_shape()?,
                read_axes(&owner, &dimensions)?,
                owner,
                listed,
            ));
        }
        let (shape, mut axes, owner, listed) =
            layouts.first().cloned().ok_or("name what to export")?;
        if let Some(odd) = layouts
            .iter()
            .position(|it| (&it.0, &it.1) != (&shape, &axes))
        {
            let (first, odd) = (quoted(&wanted[0]), quoted(&wanted[odd]));
            return Err(
                format!("{first} and {odd} have different axes; export them one by one").into(),
            );
        }
        let index_names = names(&owner, "index_names")?;
        let (indices, count) = match listed.map(array).transpose()?.flatten() {
            Some(listed) => (Err(listed), index_names.len()),
            None => (
                Ok(library::attribute(&owner, "index_starts")?.unwrap_or_default()),
                shape.len(),
            ),
        };
        let fits = |it: &Array| it.shape() == shape;
        let lists_all = |it: &Array| shape.len() == 1 && it.shape() == [shape[0], count];
        if !(values.iter().flatten().all(fits) && indices.as_ref().err().is_none_or(lists_all)) {
            return Err("its arrays do not fit each other".into());
        }
        let (time, origins) = origins(root, &axes)?
            .filter(|_| count == axes.len())
            .unzip();
        if let (Some(lead), Some(time)) = (axes.last_mut(), time) {
            *lead = Some(time);
        }
        columns.splice(..0, axis_columns(count, &axes, &index_names, &columns));
        Ok(Self {
            path: file.files().swap_remove(0),
            columns,
            shape,
            indices,
            values,
            origins,
        })
    }

    pub fn rows(&self) -> usize {
        self.shape.iter().product()
    }

    /// The rows in batches, each as its columns.
    pub fn batches(&self) -> impl Iterator<Item = Result<Vec<Vec<f64>>>> {
        let length = if self.rows() == 0 {
            0
        } else {
            self.shape.first().copied().unwrap_or(1)
        };
        let thickness = BATCH_ROWS.div_ceil(self.shape.iter().skip(1).product::<usize>().max(1));
        (0..length)
            .step_by(thickness)
            .map(move |first| self.batch(first..length.min(first + thickness)))
    }

    /// The rows of a slab of the first axis.
    fn batch(&self, slab: Range<usize>) -> Result<Vec<Vec<f64>>> {
        let read = |array: &Array| {
            let mut ranges: Vec<_> = array.shape().iter().map(|&length| 0..length).collect();
            ranges
                .iter_mut()
                .take(1)
                .for_each(|first| *first = slab.clone());
            let mut values = vec![0.0; ranges.iter().map(Range::len).product()];
            let read = array.read(&ranges, &mut values);
            read.map(|()| values)
                .map_err(|error| Error::input(&self.path, error))
        };
        let across: usize = self.shape.iter().skip(1).product();
        let (rows, axes) = (
            slab.start * across..slab.end * across,
            self.columns.len() - self.values.len(),
        );
        let mut columns: Vec<Vec<f64>> = match &self.indices {
            Err(listed) => {
                let all = read(listed)?;
                (0..axes)
                    .map(|axis| all[axis..].iter().step_by(axes).copied().collect())
                    .collect()
            }
            Ok(starts) => Vec::from_iter((0..axes).map(|axis| {
                let stride: usize = self.shape[axis + 1..].iter().product();
                let start = starts.get(axis).copied().unwrap_or(0) as f64;
                rows.clone()
                    .map(|row| start + (row / stride % self.shape[axis]) as f64)
                    .collect()
            })),
        };
        if let (Some(origins), [origin, .., lead]) = (&self.origins, &mut columns[..]) {
            for (lead, &origin) in lead.iter_mut().zip(&*origin) {
                *lead += origins
                    .get(origin as usize)
                    .map_or(f64::NAN, |&it| it as f64);
            }
        }
        for array in &self.values {
            columns.push(
                array
                    .as_ref()
                    .map_or_else(|| Ok(vec![f64::NAN; rows.len()]), read)?,
            );
        }
        for (cells, (_, kind)) in columns.iter_mut().zip(&self.columns) {
            if let Kind::Labels(dimension) = kind {
                // A loop may run past the labels of its dimension.
                let beyond = cells
                    .iter_mut()
                    .filter(|it| !(0.0..dimension.size() as f64).contains(it));
                beyond.for_each(|cell| *cell = f64::NAN);
            }
        }
        Ok(columns)
    }
}

/// The group that has the member `name`.
fn group_of(file: &DataFile, name: &str) -> hdf5::Result<&'static str> {
    let members = |group: &str| {
        file.root()
            .group(group)
            .and_then(|it| library::members(&it))
            .unwrap_or_default()
    };
    if let Some(group) = GROUPS
        .into_iter()
        .find(|group| members(group).iter().any(|it| it == name))
    {
        return Ok(group);
    }
    let known = GROUPS.map(members).concat();
    let advice = match did_you_mean(name, known.iter().map(String::as_str)) {
        _ if known.is_empty() => "; it is no result file and no forecast".to_owned(),
        _ if members("fit").iter().any(|it| it == name) => {
            "; a block's predictions are in the file that `enlsip predict` writes".to_owned()
        }
        near if near.is_empty() => {
            format!("; it has {}", some_of(known.iter().map(|it| quoted(it))))
        }
        near => near,
    };
    Err(format!("it has nothing called {} to export{advice}", quoted(name)).into())
}

/// A column for each of `count` axes, named after its dimension or else its loop index, and unlike
/// any of the `others`.
fn axis_columns(
    count: usize,
    axes: &Axes,
    indices: &[String],
    others: &[(String, Kind)],
) -> Vec<(String, Kind)> {
    let mut columns: Vec<(String, Kind)> = Vec::new();
    for axis in 0..count {
        let dimension = axes.get(axis).cloned().flatten();
        let names = dimension.iter().map(|it| &it.name).chain(indices.get(axis));
        let is_free = |name: &&String| columns.iter().chain(others).all(|it| it.0 != **name);
        let name = names
            .into_iter()
            .find(is_free)
            .cloned()
            .unwrap_or_else(|| format!("axis_{axis}"));
        columns.push((name, dimension.map_or(Kind::Whole, Kind::Labels)));
    }
    columns
}
