//! The layout of the augmented matrix
//!
//! ```text
//! ⎡ H   Wᵀ   Aᵀ  ⎤
//! ⎢ W   −I   0   ⎥
//! ⎣ A   0   −I/ρ ⎦
//! ```
//!
//! W is the *wide* rows of J, each of which would fill a dense block of JᵀJ. H is the products of
//! all other rows, with room for the constraints' second derivatives. Every constraint has its row,
//! active or not, so one symbolic factorisation serves the whole solve.
//!
//! A *compact* matrix is the values of H's diagonal, and then those below it in H and W.

use std::ops::Range;

use rayon::prelude::*;

use super::bands::{Band, bands};
use crate::problem::pattern::transpose;
use crate::problem::source::WIDE_ROW;
use crate::symbolic::supernodal::AssemblyTree;
use crate::{Constraints, Error, Groups, Pattern};

/// Compact matrices that a solve holds at once: JᵀJ and the curvature at the current point and at
/// two trial points, the shards' sums of both, which overlap, with their addresses, the Hessian, and
/// the values that are factorised now and were last.
const COMPACT_MATRICES: usize = 14;
/// Fewer addresses than this are found before another thread would wake.
const SHARED_FROM: usize = 1 << 14;
/// A shard addresses a compact matrix with 31 bits.
const MOST_ENTRIES: usize = (1 << 31) - 1;

pub(crate) struct AugmentedLayout {
    /// The columns left of the diagonal in each row of the augmented matrix.
    pub lower: Pattern,
    pub tree: AssemblyTree,
    pub parameters: usize,
    /// The rows of H, in the parts that threads take.
    pub bands: Vec<Band>,
    /// Rows of J with this many parameters or more are wide.
    pub wide_width: usize,
    /// The rows of the augmented matrix that belong to W.
    pub wide: Range<usize>,
    /// Each group of wide rows, with its first row in the augmented matrix. The groups ascend.
    pub wide_groups: Vec<(u32, usize)>,
    /// The compact address of each second derivative that the constraints give, in their order.
    curvature_addresses: Vec<u32>,
}

impl AugmentedLayout {
    pub(super) fn new(
        parameters: usize,
        groups: &Groups,
        wide_width: usize,
        constraints: &dyn Constraints,
        memory: u64,
    ) -> Result<Self, Error> {
        let too_large = |bytes: usize| Error::FactorTooLarge {
            needed: bytes as u64,
            limit: memory,
        };
        let is_wide = |group: usize| groups.widths[group] as usize >= wide_width;
        let narrow = (0..groups.rows.len()).filter(|&group| !is_wide(group));
        let elements: Vec<&[u32]> = narrow.map(|group| groups.pattern.row(group)).collect();
        // Only the pattern is wanted, which is the same at any point.
        let weights = vec![1.0; constraints.pattern().len()];
        let mut curvature = Vec::new();
        constraints.stream_curvature(&vec![0.0; parameters], &weights, &mut |entries| {
            curvature.extend(entries.iter().map(|&(i, j, _)| [i.max(j), i.min(j)]));
        });
        let most_entries = (memory / compact_bytes(1) as u64).min(MOST_ENTRIES as u64) as usize;
        let mut lower = hessian_pattern(parameters, &elements, &curvature, most_entries)
            .map_err(|entries| too_large(compact_bytes(entries)))?;

        let mut wide_groups = Vec::new();
        for group in (0..groups.rows.len()).filter(|&group| is_wide(group)) {
            wide_groups.push((group as u32, lower.len()));
            let mut columns = groups.pattern.row(group).to_vec();
            columns.sort_unstable();
            columns.dedup();
            let entries = lower.columns().len() + groups.rows[group] as usize * columns.len();
            if entries > most_entries {
                return Err(too_large(compact_bytes(entries)));
            }
            (0..groups.rows[group]).for_each(|_| lower.push(columns.iter().copied()));
        }
        let wide = parameters..lower.len();
        (constraints.pattern().rows()).for_each(|row| lower.push(row.iter().copied()));

        let beside = compact_bytes(lower.columns().len());
        let most_values = memory.saturating_sub(beside as u64) / size_of::<f64>() as u64;
        let addresses = || {
            let find = |&[i, j]: &[u32; 2]| address(&lower, parameters, i, j) as u32;
            curvature
                .par_iter()
                .with_min_len(SHARED_FROM)
                .map(find)
                .collect()
        };
        let (tree, curvature_addresses) = rayon::join(
            || AssemblyTree::new(&lower, most_values as usize),
            addresses,
        );
        let tree = tree.map_err(|values| {
            too_large(
                values
                    .saturating_mul(size_of::<f64>())
                    .saturating_add(beside),
            )
        })?;
        Ok(Self {
            bands: bands(&lower, parameters),
            lower,
            tree,
            parameters,
            wide_width,
            wide,
            wide_groups,
            curvature_addresses,
        })
    }

    /// The rows of the augmented matrix that belong to the constraints.
    pub fn constraints(&self) -> Range<usize> {
        self.wide.end..self.lower.len()
    }

    /// The number of values in a compact matrix.
    pub fn compact_length(&self) -> usize {
        self.parameters + self.lower.starts()[self.wide.end]
    }

    /// Where an entry of the pattern of H or W lies in a compact matrix.
    #[inline]
    pub fn address(&self, i: u32, j: u32) -> usize {
        address(&self.lower, self.parameters, i, j)
    }

    fn is_address_of(&self, address: usize, i: u32, j: u32) -> bool {
        match address.checked_sub(self.parameters) {
            None => i == j && address == i as usize,
            Some(entry) => {
                self.lower.range(i.max(j) as usize).contains(&entry)
                    && self.lower.columns()[entry] == i.min(j)
            }
        }
    }

    /// Σ weightᵢ·∇²cᵢ at `x`, added to a compact `matrix`. Returns whether it has any entry.
    ///
    /// Entries come in the order in which they were analysed, but for those of weight zero, so most
    /// addresses need no search.
    pub fn add_curvature(
        &self,
        constraints: &dyn Constraints,
        x: &[f64],
        weights: &[f64],
        matrix: &mut [f64],
    ) -> bool {
        let (mut known, mut has_entries) = (
            self.curvature_addresses.iter().map(|&it| it as usize),
            false,
        );
        constraints.stream_curvature(x, weights, &mut |entries| {
            has_entries |= !entries.is_empty();
            for &(i, j, value) in entries {
                let fits = |address: &usize| self.is_address_of(*address, i, j);
                if let Some(address) = known
                    .find(fits)
                    .or_else(|| Some(self.address(i, j)).filter(fits))
                {
                    matrix[address] += value;
                }
            }
        });
        has_entries
    }

    pub(super) fn memory(&self) -> u64 {
        (self.tree.memory() + compact_bytes(self.lower.columns().len())) as u64
    }
}

impl std::fmt::Debug for AugmentedLayout {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("AugmentedLayout");
        fields.field("lower", &self.lower).finish_non_exhaustive()
    }
}

#[inline]
fn address(lower: &Pattern, parameters: usize, i: u32, j: u32) -> usize {
    let (row, column) = (i.max(j) as usize, i.min(j));
    if i == j {
        return row;
    }
    let within = lower.row(row).partition_point(|&other| other < column);
    parameters + lower.starts()[row] + within
}

fn compact_bytes(entries: usize) -> usize {
    entries * COMPACT_MATRICES * size_of::<f64>()
}

/// The width from which rows of J stay out of JᵀJ, or `usize::MAX` if none does. It is the least
/// width at which those rows are at most half as many as their parameters: their own dense block
/// is then much smaller than the one that they would fill.
pub(super) fn least_wide_width(parameters: usize, groups: &Groups) -> usize {
    let width = |group: usize| groups.widths[group] as usize;
    let mut candidates: Vec<usize> = (0..groups.rows.len())
        .filter(|&it| width(it) >= WIDE_ROW)
        .collect();
    candidates.sort_by_key(|&group| std::cmp::Reverse(width(group)));
    let (mut is_touched, mut touched, mut rows, mut least) =
        (vec![false; parameters], 0, 0, usize::MAX);
    for alike in candidates.chunk_by(|&a, &b| width(a) == width(b)) {
        for &group in alike {
            let columns = groups.pattern.row(group);
            if columns.len() != width(group) {
                return least;
            }
            let is_new = |&&j: &&u32| !std::mem::replace(&mut is_touched[j as usize], true);
            touched += columns.iter().filter(is_new).count() as u64;
            rows += groups.rows[group];
        }
        if 2 * rows <= touched {
            least = width(alike[0]);
        }
    }
    least
}

/// The strictly lower triangle of a matrix in which each element is a dense block, and which has
/// the entries of `curvature` too, as row and column. Fails with the number of entries once that passes `most_entries`.
fn hessian_pattern(
    parameters: usize,
    elements: &[&[u32]],
    curvature: &[[u32; 2]],
    most_entries: usize,
) -> Result<Pattern, usize> {
    let (incident, pairs) = rayon::join(
        || transpose(parameters, elements.iter().copied()),
        || transpose(parameters, curvature.iter().map(|pair| &pair[..1])),
    );
    let (mut lower, mut row, mut seen_by) =
        (Pattern::new(), Vec::new(), vec![u32::MAX; parameters]);
    for i in 0..parameters as u32 {
        let mut meet = |j: u32| {
            if j < i && std::mem::replace(&mut seen_by[j as usize], i) != i {
                row.push(j);
            }
        };
        for &element in incident.row(i as usize) {
            elements[element as usize].iter().for_each(|&j| meet(j));
        }
        (pairs.row(i as usize).iter()).for_each(|&pair| meet(curvature[pair as usize][1]));
        row.sort_unstable();
        lower.push(row.drain(..));
        if lower.columns().len() > most_entries {
            return Err(lower.columns().len());
        }
    }
    Ok(lower)
}
