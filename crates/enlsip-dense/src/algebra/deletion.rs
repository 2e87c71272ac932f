//! The update of the factors by Givens rotations when a constraint leaves (`working-set.md` §5).

use enlsip_core::classic::arithmetic::{EPSILON, dot, unless};
use enlsip_core::classic::backend::{ConstraintRank, Leftovers};

use super::constraints::ConstraintFactors;
use crate::Matrix;
use crate::matrix::combine;

/// What the original happens to leave in ξ₁ when it deletes a lone, negligible row (Q1).
const LONE_ROW_LEFTOVER: f64 = 1.1;

/// What a deletion leaves behind.
#[derive(Clone, Debug)]
pub(super) struct Deletion {
    /// j: the deleted row of L, and the first row and column of G's block.
    row: usize,
    /// That row, kept aside.
    kept: Vec<f64>,
    /// Its D, or 1.
    scale: f64,
    /// A was rank-deficient before the deletion (Q2).
    pub was_deficient: bool,
    /// The diagonal block outside which G is the identity. There is no G if no row is left.
    block: Option<Matrix>,
}

/// The symmetric rotation (y, z) → (γy + σz, σy − γz) of `arithmetic.md` §8.
#[derive(Clone, Copy)]
struct Rotation {
    cosine: f64,
    sine: f64,
}

impl Rotation {
    /// The rotation that maps (a, b) to (image, 0), and that image.
    fn new(a: f64, b: f64) -> (Self, f64) {
        if b == 0.0 {
            let (cosine, sine) = (if a >= 0.0 { 1.0 } else { -1.0 }, 0.0);
            return (Self { cosine, sine }, a.abs());
        }
        let image = (a * a + b * b).sqrt();
        let (cosine, sine) = (a / image, b / image);
        (Self { cosine, sine }, image)
    }

    fn is_trivial(&self) -> bool {
        self.sine == 0.0
    }
}

/// Applies rotation i to entries i and i + 1, in turn. The original skips trivial ones (Q2).
fn rotate(rotations: &[Rotation], entries: &mut [f64]) {
    for (i, rotation) in rotations.iter().enumerate() {
        if !rotation.is_trivial() {
            let (y, z) = (entries[i], entries[i + 1]);
            entries[i] = rotation.cosine * y + rotation.sine * z;
            entries[i + 1] = rotation.sine * y - rotation.cosine * z;
        }
    }
}

/// The product of the rotations, entry by entry as uₛ·vᵢ (§5.3). A trivial rotation breaks it into
/// chains, and a chain without a rotation of its own is closed by the stale `chain_pair` (Q2).
fn product(rotations: &[Rotation], chain_pair: &mut [f64; 2]) -> Matrix {
    if rotations.is_empty() {
        return Matrix::default();
    }
    let mut block = Matrix::zeros(rotations.len() + 1, rotations.len() + 1);
    let mut start = 0;
    for chain in rotations.split(Rotation::is_trivial) {
        let (mut u, mut v) = (Vec::new(), Vec::new());
        for (i, &Rotation { cosine, sine }) in chain.iter().enumerate() {
            let [eta, last_cosine] = *chain_pair;
            let (next_eta, next_u, next_v) = match i {
                0 => (sine / EPSILON, cosine / EPSILON, EPSILON),
                _ => (sine * eta, cosine * eta, -last_cosine / eta),
            };
            u.push(next_u);
            v.push(next_v);
            *chain_pair = [next_eta, cosine];
            block[(start + i + 1, start + i)] = sine;
        }
        let [eta, last_cosine] = *chain_pair;
        u.push(eta);
        v.push(-last_cosine / eta);
        for (s, u) in u.iter().enumerate() {
            for (i, v) in v[..=s].iter().enumerate() {
                block[(start + i, start + s)] = u * v;
            }
        }
        start += u.len();
    }
    block
}

impl ConstraintFactors {
    pub fn delete(&mut self, position: usize, leftovers: &mut Leftovers) -> ConstraintRank {
        let was_deficient = self.rank < self.count();
        let row = (self.positions.iter())
            .take_while(|&&other| other != position)
            .count();
        self.positions.remove(row);
        for other in self.positions.iter_mut().filter(|it| **it > position) {
            *other -= 1;
        }
        self.right_side.remove(row);
        let kept = self.lower.remove(row);
        let scale = (self.row_scales.as_mut()).map_or(1.0, |scales| scales.remove(position));

        let rotations = self.restore_triangle(row);
        let any_left = self.count() > 0;
        self.deletion = Some(Deletion {
            row,
            kept,
            scale,
            was_deficient,
            block: any_left.then(|| product(&rotations, &mut leftovers.chain)),
        });
        // θ was a bound on squared lengths before; the original now compares it with lengths.
        let diagonal = self.lower.iter().enumerate().map(|(i, row)| row[i]);
        self.rank = diagonal
            .take_while(|entry| unless(entry.abs() < self.threshold))
            .count();
        if any_left {
            return self.summary();
        }
        if was_deficient {
            leftovers.scratch[0] = LONE_ROW_LEFTOVER;
        }
        ConstraintRank::default()
    }

    /// Rotates away the entry that each row from `first` on has to the right of the diagonal.
    fn restore_triangle(&mut self, first: usize) -> Vec<Rotation> {
        let mut rotations = Vec::new();
        for (i, row) in self.lower.iter_mut().enumerate().skip(first) {
            rotate(&rotations, &mut row[first..]);
            let (rotation, image) = Rotation::new(row[i], row[i + 1]);
            row[i] = image;
            row.pop();
            rotations.push(rotation);
        }
        rotate(&rotations, &mut self.gradient[first..]);
        rotations
    }

    /// The slope of the deleted constraint along p = Qy (§5.4).
    pub fn deleted_slope(&self, y: &[f64], step: &[f64]) -> Option<f64> {
        let deletion = self.deletion.as_ref()?;
        if !deletion.was_deficient {
            return Some(dot(&deletion.kept, y) / deletion.scale);
        }
        // The original takes what its array holds in that row for the gradient (Q2).
        let head = self.lower.get(deletion.row).unwrap_or(&deletion.kept);
        let tail = &self.q.matrix.column(deletion.row)[head.len()..];
        Some(dot(&[head, tail].concat(), step))
    }
}

impl Deletion {
    /// M ← MG.
    pub fn rotate_columns(&self, matrix: &mut Matrix) {
        let Some(block) = &self.block else { return };
        let rows = matrix.row_count();
        let columns = &mut matrix.columns[self.row..][..block.column_count()];
        // Column s of G ends just below the diagonal. Going backwards, product s is therefore the
        // last to read column s + 1, which can then be replaced: no second matrix is needed.
        let mut pending = None;
        for (s, factors) in block.columns.iter().enumerate().rev() {
            let used = factors.len().min(s + 2);
            let product = combine(rows, columns, &factors[..used]);
            if let Some(later) = pending.replace(product) {
                columns[s + 1] = later;
            }
        }
        if let Some(first) = pending {
            columns[0] = first;
        }
    }

    /// y ← Gy, which leaves the old y in the scratch vector (Q1).
    pub fn rotate_step(&self, y: &mut [f64], leftovers: &mut Leftovers) {
        let Some(block) = &self.block else { return };
        leftovers.scratch.copy_from_slice(y);
        let entries = &mut y[self.row..][..block.column_count()];
        let rotated = block.times(entries);
        entries.copy_from_slice(&rotated);
    }
}
