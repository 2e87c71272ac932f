//! Triangularisation by reflections with pivoting (`arithmetic.md` §4–§7).

use enlsip_core::classic::arithmetic::{dot, largest_magnitude, square, sum, unless};

use crate::Matrix;
use crate::matrix::add_multiple;

/// Rows that are reflected together, so that they stay in cache. It does not affect the result.
const ROW_BLOCK: usize = 128;

/// Qᵀ M P = (U; 0). U lies on and above the diagonal, and the reflections' tails below it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Qr {
    pub matrix: Matrix,
    /// The head of each reflection; its image is the diagonal entry.
    heads: Vec<f64>,
    /// The column that each step brought forward.
    pivots: Vec<usize>,
}

/// A reflection other than the identity (Lawson and Hanson's `H12`).
struct Reflection<'a> {
    position: usize,
    head: f64,
    tail: &'a [f64],
    /// 1/β.
    scale: f64,
}

impl<'a> Reflection<'a> {
    /// Turns `column[position]` into the image, and returns the head.
    fn construct(column: &mut [f64], position: usize) -> f64 {
        let entries = &mut column[position..];
        let largest = largest_magnitude(entries.iter().copied());
        if entries.len() == 1 || largest == 0.0 {
            return 0.0;
        }
        let reciprocal = 1.0 / largest;
        let length = largest * sum(entries.iter().map(|v| square(v * reciprocal))).sqrt();
        let image = if entries[0] > 0.0 { -length } else { length };
        std::mem::replace(&mut entries[0], image) - image
    }

    fn stored(column: &'a [f64], position: usize, head: f64) -> Option<Self> {
        let tail = &column[position + 1..];
        let beta = head * column[position];
        unless(tail.is_empty() || beta >= 0.0).then(|| Self {
            position,
            head,
            tail,
            scale: 1.0 / beta,
        })
    }

    fn apply(&self, vector: &mut [f64]) {
        let (first, rest) = vector[self.position..].split_at_mut(1);
        let terms = rest.iter().zip(self.tail);
        let product = terms.fold(first[0] * self.head, |total, (z, u)| total + z * u);
        if product != 0.0 {
            let factor = product * self.scale;
            first[0] += factor * self.head;
            add_multiple(rest, factor, self.tail);
        }
    }

    /// [`apply`](Self::apply) for each of the rows `first..first + factors.len()`, a column at a time.
    fn apply_to_rows(&self, matrix: &mut Matrix, first: usize, factors: &mut [f64]) {
        let entries = || std::iter::once(&self.head).chain(self.tail);
        let columns = &mut matrix.columns[self.position..];
        factors.fill(0.0);
        for (column, &entry) in columns.iter().zip(entries()) {
            add_multiple(factors, entry, &column[first..]);
        }
        for factor in factors.iter_mut().filter(|factor| **factor != 0.0) {
            *factor *= self.scale;
        }
        for (column, &entry) in columns.iter_mut().zip(entries()) {
            add_multiple(&mut column[first..], entry, factors);
        }
    }
}

impl Qr {
    /// Triangularises, until the largest remaining sum of squares is below `threshold`.
    pub fn new(mut matrix: Matrix, threshold: Option<f64>) -> Self {
        let steps = matrix.row_count().min(matrix.column_count());
        let columns = &mut matrix.columns;
        let (mut heads, mut pivots) = (Vec::new(), Vec::new());
        let mut remainders: Vec<f64> = columns.iter().map(|v| dot(v, v)).collect();
        for step in 0..steps {
            let pivot = (step + 1..columns.len()).fold(step, |leader, next| {
                if remainders[next] <= remainders[leader] {
                    leader
                } else {
                    next
                }
            });
            if threshold.is_some_and(|threshold| remainders[pivot] < threshold) {
                break;
            }
            columns.swap(step, pivot);
            let (done, rest) = columns.split_at_mut(step + 1);
            let head = Reflection::construct(&mut done[step], step);
            let reflection = Reflection::stored(&done[step], step, head);
            for (column, remainder) in rest.iter_mut().zip(&mut remainders[step + 1..]) {
                if let Some(reflection) = &reflection {
                    reflection.apply(column);
                }
                // Summed afresh, while the column is in cache: downdating would round differently.
                *remainder = dot(&column[step + 1..], &column[step + 1..]);
            }
            heads.push(head);
            pivots.push(pivot);
        }
        Self {
            matrix,
            heads,
            pivots,
        }
    }

    /// The number of reflections.
    pub fn steps(&self) -> usize {
        self.heads.len()
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.steps()).map(|i| self.matrix[(i, i)]).collect()
    }

    fn reflections(&self, count: usize) -> impl DoubleEndedIterator<Item = Reflection<'_>> {
        (0..count).filter_map(|i| Reflection::stored(self.matrix.column(i), i, self.heads[i]))
    }

    /// v ← Qᵀv, where Q has the first `count` reflections.
    pub fn reflect(&self, count: usize, vector: &mut [f64]) {
        self.reflections(count).for_each(|h| h.apply(vector));
    }

    /// v ← Qv, likewise.
    pub fn reflect_back(&self, count: usize, vector: &mut [f64]) {
        self.reflections(count).rev().for_each(|h| h.apply(vector));
    }

    /// M ← MQ.
    pub fn reflect_rows(&self, matrix: &mut Matrix) {
        let rows = matrix.row_count();
        let mut factors = [0.0; ROW_BLOCK];
        for first in (0..rows).step_by(ROW_BLOCK) {
            let factors = &mut factors[..ROW_BLOCK.min(rows - first)];
            for reflection in self.reflections(self.steps()) {
                reflection.apply_to_rows(matrix, first, factors);
            }
        }
    }

    /// Into pivot order: Pᵀv, or MP for the columns of M.
    pub fn permute<T>(&self, items: &mut [T]) {
        for (step, &pivot) in self.pivots.iter().enumerate() {
            items.swap(step, pivot);
        }
    }

    /// Out of pivot order: Pv, or MPᵀ, where P has the first `count` interchanges at most.
    pub fn permute_back<T>(&self, count: usize, items: &mut [T]) {
        for (step, &pivot) in self.pivots.iter().enumerate().take(count).rev() {
            items.swap(step, pivot);
        }
    }

    /// Solves with the leading block of U of order `count`. The solution is in pivot order, and
    /// filled up with zeros to an entry for each column.
    pub fn solve(&self, count: usize, right_side: &[f64]) -> Vec<f64> {
        let mut solution = vec![0.0; self.matrix.column_count()];
        for i in (0..count).rev() {
            let known = (i + 1..count).map(|j| self.matrix[(i, j)] * solution[j]);
            solution[i] = known.fold(right_side[i], |rest, term| rest - term) / self.matrix[(i, i)];
        }
        solution
    }

    /// The first `count` entries of Uᵀv. Rows that U lacks count as zero.
    pub fn upper_transpose_times(&self, count: usize, vector: &[f64]) -> Vec<f64> {
        let columns = self.matrix.columns[..count].iter().enumerate();
        columns
            .map(|(j, column)| dot(&column[..column.len().min(j + 1)], vector))
            .collect()
    }
}
