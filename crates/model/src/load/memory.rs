//! The memory that loading takes, and the choice of the way to load that takes less.

use std::collections::BTreeMap;
use std::sync::Arc;

use enlsip_sparse::{LANES, WIDE_ROW};

use super::layout::{Layout, MOST_ROWS};
use super::share::Share;
use crate::formula::{Array, Graph, Id, Kind};
use crate::plan::{Cut, Part, ResidualBlock, Sharing};

/// A dataset of up to this size is counted whole, since any row may read any of it.
const SMALL_BYTES: u64 = 4 << 20;
/// Holding less than this of the datasets is quicker than passing over them.
const MOST_HELD_BYTES: u64 = 64 << 20;
/// A pass keeps the number of each row, and a byte for its faults.
const PASS_BYTES_PER_ROW: u64 = size_of::<u64>() as u64 + 1;

/// The rows of a stretch of a pass, unless they would read more than [`STRETCH_BYTES`].
const STRETCH_ROWS: u64 = 1 << 18;
const STRETCH_BYTES: u64 = 8 << 20;
/// Stretches are longer if there would be more than this: each looks at every lane.
const MOST_STRETCHES: u64 = 128;
/// A pass holds this many stretches of a dataset at most.
const HELD_STRETCHES: u64 = 3;

/// The bytes that a rank needs for its shards.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Footprint {
    /// Their packed data, and the model's lists of rows and groups.
    pub kept: u64,
    /// What is held of the datasets only until those are packed.
    pub loading: u64,
    /// What the solver lists for their batches: where each product of two operands goes.
    pub solving: u64,
}

/// The datasets that `roots` read, by their numbers.
fn datasets<'a>(graph: &Graph, roots: &[Id], arrays: &'a [Array]) -> BTreeMap<u32, &'a Array> {
    let read = |id| match graph.node(id).kind {
        Kind::Read(number) => Some((number, &arrays[number as usize])),
        _ => None,
    };
    let all = graph
        .reachable(roots, |_| true)
        .into_iter()
        .filter_map(read);
    all.filter(|(_, array)| array.is_dataset()).collect()
}

/// The datasets that a part reads element by element, through the store's tiles.
fn tiled<'a>(part: &Part, block: &ResidualBlock, arrays: &'a [Array]) -> BTreeMap<u32, &'a Array> {
    let streams = part.template.streams.iter();
    let streams = streams.filter(|it| !matches!(it.sharing, Sharing::Readings { .. }));
    let mut roots = Vec::from_iter(streams.map(|it| it.node).chain([block.filter]));
    roots.extend(&part.template.uniforms);
    datasets(&block.scope.graph, &roots, arrays)
}

fn elements(array: &Array) -> u64 {
    array.shape.iter().product::<usize>() as u64
}

fn bytes(array: &Array) -> u64 {
    elements(array) * if array.single { 4 } else { 8 }
}

/// The length of the axis along which a pass goes through a dataset.
fn length(array: &Array) -> u64 {
    let mut lengths = array.stored_shape.iter();
    lengths
        .find(|&&length| length > 1)
        .map_or(1, |&it| it as u64)
}

/// If a part is loaded in one pass over its datasets, the rows of a stretch. That is so for a long
/// table, and where the datasets are far larger than what is kept of them.
pub(super) fn stretch(part: &Part, block: &ResidualBlock, arrays: &[Array]) -> Option<u64> {
    if part.whole_units || part.units != [0] {
        return None;
    }
    let (rows, datasets) = (block.scope.nest.rows(), tiled(part, block, arrays));
    let columns = datasets.into_values().filter(|it| length(it) >= rows);
    let all: u64 = columns.map(bytes).sum();
    let is_wasteful = all > MOST_HELD_BYTES.max(2 * PASS_BYTES_PER_ROW * rows);
    let fitting = STRETCH_BYTES / (all / rows).max(1);
    let stretch = STRETCH_ROWS.min(1 << fitting.max(1).ilog2());
    (is_wasteful || part.classes.listed().is_none())
        .then(|| stretch.max(rows.div_ceil(MOST_STRETCHES)))
}

/// About how many bytes a rank needs for its `shares`, which are sorted by part.
pub(super) fn footprint(
    parts: &[Arc<Part>],
    blocks: &[ResidualBlock],
    shares: &[Share],
    arrays: &[Array],
) -> Footprint {
    let lists = |part: &Part| {
        let per_unit = size_of::<u64>() + part.template.width * size_of::<u32>();
        part.classes.bytes() + part.cuts.len() * size_of::<Cut>() + part.units.len() * per_unit
    };
    let mut kept = parts.iter().map(|part| lists(part) as u64).sum();
    let (mut tiles, mut solving) = (vec![0; arrays.len()], 0);
    for shares in shares.chunk_by(|a, b| a.part == b.part) {
        let part = &parts[shares[0].part];
        let block = &blocks[part.block];
        let rows = shares.iter().map(|it| it.rows(part) as u64).sum();
        let stretch = stretch(part, block, arrays);
        kept += packed(part, block, shares, rows, arrays);
        solving += targets(part, shares, rows);
        kept += stretch.map_or(0, |_| rows * PASS_BYTES_PER_ROW);
        for (number, array) in tiled(part, block, arrays) {
            let share = match stretch {
                Some(stretch) => (HELD_STRETCHES * stretch) as f64 / length(array) as f64,
                None => rows as f64 / (part.units.len() * part.classes.rows()) as f64,
            };
            let held = SMALL_BYTES.max((share * bytes(array) as f64) as u64);
            let all = &mut tiles[number as usize];
            *all = bytes(array).min(held.saturating_add(*all));
        }
    }
    Footprint {
        kept,
        solving,
        loading: tiles.into_iter().fold(0, u64::saturating_add),
    }
}

/// The bytes of the streams and the layouts of `shares`, which have `rows` rows.
fn packed(
    part: &Part,
    block: &ResidualBlock,
    shares: &[Share],
    rows: u64,
    arrays: &[Array],
) -> u64 {
    let mut total = 0;
    for stream in &part.template.streams {
        // Units that share a stream through a key have about as many values as the data behind it.
        let values = match stream.sharing {
            Sharing::Keyed(_) => {
                let read = datasets(&block.scope.graph, &[stream.node], arrays);
                rows.min(read.into_values().map(elements).max().unwrap_or(0))
            }
            _ => rows,
        };
        total += values * stream.bytes() as u64;
    }
    let groups: usize = shares.iter().map(|share| share.groups.len()).sum();
    let lanes = if part.whole_units {
        0
    } else {
        groups + rows as usize / MOST_ROWS
    };
    total + (lanes * Layout::bytes_per_lane(part)) as u64
}

/// The bytes of the solver's addresses for `shares`, which have `rows` rows. A batch has one for
/// each operand and each pair of them, and one more for each lane if its lanes' parameters differ.
fn targets(part: &Part, shares: &[Share], rows: u64) -> u64 {
    let groups: usize = shares.iter().map(|share| share.groups.len()).sum();
    let cuts = groups * if part.whole_units { part.cuts.len() } else { 1 };
    let (width, lanes) = (part.template.width as u64, rows / MOST_ROWS as u64);
    let per_target = match lanes >= (cuts * LANES) as u64 {
        true => size_of::<u32>(),
        false => size_of::<u32>() * (1 + LANES),
    };
    let batches = lanes.max(cuts as u64).div_ceil(LANES as u64);
    let of_pairs = batches.saturating_mul(width * (width + 3) / 2 * per_target as u64);
    // Wide rows have one for each entry of J instead, where they are few.
    match part.template.width >= WIDE_ROW {
        true => of_pairs.min(rows * width * size_of::<u32>() as u64),
        false => of_pairs,
    }
}
