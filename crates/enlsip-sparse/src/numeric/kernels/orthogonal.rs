//! Orthogonal transformations that fold the rows of a tile into a panel.

use pulp::Simd;

use super::NEGLIGIBLE_SQUARE;
use crate::LANES;
use crate::problem::simd::{Chunk, Vector, chunks_mut, on_simd};

/// The most rows that one reflection takes.
const MOST_ROWS: usize = 32;
/// Values of a tile that stay in the first-level cache beside a row of the panel.
const CACHED_VALUES: usize = 3584;

/// How rows are folded in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transform {
    /// Householder reflections: the faster, for rows no heavier than the panel's.
    Reflections,
    /// For rows 10⁷ times heavier than the panel's, whose digits must be kept: a Givens rotation
    /// where one row has an entry, and else a reflection led by the heaviest (Powell and Reid 1969).
    Weighted,
}

/// The columns to eliminate: row i of the panel has its diagonal in column `first + i`.
#[derive(Clone, Copy)]
pub(crate) struct Pivots<'a> {
    pub first: usize,
    /// By row of the panel, whether its column is skipped. A short list skips none of the rest.
    pub skipped: &'a [bool],
}

impl Pivots<'_> {
    /// Every column, from the first.
    pub const ALL: Self = Self {
        first: 0,
        skipped: &[],
    };

    #[inline(always)]
    fn skips(&self, row: usize) -> bool {
        self.skipped.get(row).is_some_and(|&skipped| skipped)
    }
}

/// Eliminates the pivots' columns from `tile`. What it leaves in those columns has no meaning.
pub(crate) fn fold(
    transform: Transform,
    panel: &mut [f64],
    tile: &mut [f64],
    stride: usize,
    pivots: Pivots<'_>,
) {
    match transform {
        Transform::Reflections => on_simd!(reflect(panel, tile, stride, pivots)),
        Transform::Weighted => on_simd!(fold_weighted(panel, tile, stride, pivots)),
    }
}

#[inline(always)]
fn fold_weighted<S: Simd>(
    simd: S,
    panel: &mut [f64],
    tile: &mut [f64],
    stride: usize,
    pivots: Pivots,
) {
    // The rows that have an entry in the column, each as its first chunk and that entry.
    let mut entries = [(0, 0.0); MOST_ROWS];
    let count = stride / LANES;
    for tile in chunks_mut(tile).chunks_mut(MOST_ROWS * count) {
        let (mut column, mut rest) = (pivots.first, &mut *chunks_mut(panel));
        while let Some(upper) = rest.split_off_mut(..count) {
            let (at, lane, mut found) = (column / LANES, column % LANES, 0);
            column += 1;
            if pivots.skips(column - 1 - pivots.first) {
                continue;
            }
            let mut start = at;
            while let Some(chunk) = tile.get(start) {
                entries[found % MOST_ROWS] = (start, chunk[lane]);
                found += usize::from(
                    chunk[lane] * chunk[lane] >= NEGLIGIBLE_SQUARE || chunk[lane].is_nan(),
                );
                start += count;
            }
            match &mut entries[..found] {
                [] => {}
                &mut [(start, _)] => rotate(simd, &mut upper[at..], &mut tile[start..], lane),
                several => reflect_from_heaviest(simd, &mut upper[at..], tile, several, lane),
            }
        }
    }
}

/// Eliminates `lane` of the first chunk of `lower`.
#[inline(always)]
fn rotate<S: Simd>(simd: S, upper: &mut [Chunk], lower: &mut [Chunk], lane: usize) {
    let (diagonal, entry) = (upper[0][lane], lower[0][lane]);
    let length = (diagonal * diagonal + entry * entry).sqrt();
    let cos = Vector::splat(simd, diagonal / length);
    let sin = Vector::splat(simd, entry / length);
    let mut live = Vector::ones_from(simd, lane);
    for (upper, lower) in upper.iter_mut().zip(lower) {
        let (a, b) = (Vector::new(simd, upper), Vector::new(simd, lower) * live);
        *upper = cos.mul_add(a, sin * b).lanes;
        *lower = (cos * b - sin * a).lanes;
        live = Vector::splat(simd, 1.0);
    }
}

/// The same for several rows, given by their `entries`. The one with the largest first changes
/// places with `upper`, so that no light row is ever the small difference of two heavy ones.
#[inline(always)]
fn reflect_from_heaviest<S: Simd>(
    simd: S,
    upper: &mut [Chunk],
    tile: &mut [Chunk],
    entries: &mut [(usize, f64)],
    lane: usize,
) {
    let old = upper[0][lane];
    let (mut square, mut heaviest, mut lead) = (old * old, None, old);
    for (k, &(_, entry)) in entries.iter().enumerate() {
        square += entry * entry;
        if entry.abs() > lead.abs() {
            (heaviest, lead) = (Some(k), entry);
        }
    }
    if let Some(k) = heaviest {
        let lower = &mut tile[entries[k].0..][..upper.len()];
        lower[0] = (Vector::new(simd, &lower[0]) * Vector::ones_from(simd, lane)).lanes;
        upper
            .iter_mut()
            .zip(lower)
            .for_each(|(upper, lower)| std::mem::swap(upper, lower));
        entries[k].1 = old;
    }
    let diagonal = -square.sqrt().copysign(lead);
    let head = Vector::splat(simd, lead - diagonal);
    let scale = Vector::splat(simd, 1.0 / (diagonal * (lead - diagonal)));
    let mut live = Vector::ones_from(simd, lane);
    for (c, upper) in upper.iter_mut().enumerate() {
        let mut sum = head * Vector::new(simd, upper);
        for &(start, entry) in &*entries {
            sum = Vector::splat(simd, entry).mul_add(Vector::new(simd, &tile[start + c]), sum);
        }
        sum = sum * live * scale;
        *upper = head.mul_add(sum, Vector::new(simd, upper)).lanes;
        for &(start, entry) in &*entries {
            let lower = &mut tile[start + c];
            *lower = Vector::splat(simd, entry)
                .mul_add(sum, Vector::new(simd, lower))
                .lanes;
        }
        live = Vector::splat(simd, 1.0);
    }
}

/// I + scale·u·uᵀ, where u is `head` in the panel's row and `tail` in the tile's rows.
struct Reflection<'a> {
    head: f64,
    tail: &'a [f64],
    scale: f64,
}

#[inline(always)]
fn reflect<S: Simd>(simd: S, panel: &mut [f64], tile: &mut [f64], stride: usize, pivots: Pivots) {
    let rows = (CACHED_VALUES / stride).clamp(MOST_ROWS / 2, MOST_ROWS);
    let count = stride / LANES;
    let mut tail = [0.0; MOST_ROWS];
    for tile in tile.chunks_mut(rows * stride) {
        let tail = &mut tail[..tile.len() / stride];
        for (i, upper) in panel.chunks_exact_mut(stride).enumerate() {
            let column = pivots.first + i;
            let mut squares = [0.0; 4];
            for (k, entry) in tail.iter_mut().enumerate() {
                *entry = tile[k * stride + column];
                squares[k % 4] += *entry * *entry;
            }
            let square = (squares[0] + squares[1]) + (squares[2] + squares[3]);
            if pivots.skips(i) || square < NEGLIGIBLE_SQUARE {
                continue;
            }
            let old = upper[column];
            let diagonal = -(old * old + square).sqrt().copysign(old);
            let head = old - diagonal;
            let reflection = Reflection {
                head,
                tail,
                scale: 1.0 / (diagonal * head),
            };
            let (row, tile) = (chunks_mut(upper), chunks_mut(tile));
            let mut live = Vector::ones_from(simd, column % LANES + 1);
            let mut at = column / LANES;
            while at < count {
                at += match count - at {
                    1 => apply::<S, 1>(simd, &reflection, row, tile, at, live),
                    2 => apply::<S, 2>(simd, &reflection, row, tile, at, live),
                    3 => apply::<S, 3>(simd, &reflection, row, tile, at, live),
                    n if n < 6 || S::REGISTER_COUNT < 32 => {
                        apply::<S, 4>(simd, &reflection, row, tile, at, live)
                    }
                    _ => apply::<S, 6>(simd, &reflection, row, tile, at, live),
                };
                live = Vector::splat(simd, 1.0);
            }
            upper[column] = diagonal;
        }
    }
}

/// Reflects `N` chunks from `at` on, of the first only the `live` lanes, and returns `N`.
#[inline(always)]
fn apply<S: Simd, const N: usize>(
    simd: S,
    reflection: &Reflection<'_>,
    upper: &mut [Chunk],
    tile: &mut [Chunk],
    at: usize,
    live: Vector<S>,
) -> usize {
    let count = upper.len();
    let upper = &mut upper[at..at + N];
    let head = Vector::splat(simd, reflection.head);
    let mut sums = [head; N];
    for c in 0..N {
        sums[c] = head * Vector::new(simd, &upper[c]);
    }
    for (k, &entry) in reflection.tail.iter().enumerate() {
        let (entry, row) = (Vector::splat(simd, entry), &tile[k * count + at..][..N]);
        for c in 0..N {
            sums[c] = entry.mul_add(Vector::new(simd, &row[c]), sums[c]);
        }
    }
    sums[0] = sums[0] * live;
    for c in 0..N {
        sums[c] = sums[c] * Vector::splat(simd, reflection.scale);
        upper[c] = head.mul_add(sums[c], Vector::new(simd, &upper[c])).lanes;
    }
    for (k, &entry) in reflection.tail.iter().enumerate() {
        let (entry, row) = (Vector::splat(simd, entry), &mut tile[k * count + at..][..N]);
        for c in 0..N {
            row[c] = entry.mul_add(sums[c], Vector::new(simd, &row[c])).lanes;
        }
    }
    N
}
