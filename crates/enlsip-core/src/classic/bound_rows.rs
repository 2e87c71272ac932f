//! Bounds as the inequalities that the classic method takes them for.

use crate::Bounds;

/// The finite lower bounds in the order of x, then the finite upper ones. They are numbered after
/// all other constraints.
#[derive(Clone, Debug, Default)]
pub struct BoundRows {
    rows: Vec<BoundRow>,
}

/// sign·(x[parameter] − bound) ≥ 0.
#[derive(Clone, Copy, Debug)]
struct BoundRow {
    parameter: usize,
    sign: f64,
    bound: f64,
}

impl BoundRows {
    /// A row for each finite bound.
    pub fn new(bounds: &Bounds) -> Self {
        let mut rows = Vec::new();
        for (side, sign) in [(bounds.lower(), 1.0), (bounds.upper(), -1.0)] {
            let finite = side.iter().enumerate().filter(|(_, b)| b.is_finite());
            rows.extend(finite.map(|(parameter, &bound)| BoundRow {
                parameter,
                sign,
                bound,
            }));
        }
        Self { rows }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether no bound is finite.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// Fills `values` with x − lower or upper − x, row by row.
    pub fn evaluate(&self, x: &[f64], values: &mut [f64]) {
        for (value, row) in values.iter_mut().zip(&self.rows) {
            *value = row.sign * (x[row.parameter] - row.bound);
        }
    }

    /// The one nonzero of each row's gradient: its parameter, and 1 or −1.
    pub fn gradients(&self) -> impl Iterator<Item = (usize, f64)> {
        self.rows.iter().map(|row| (row.parameter, row.sign))
    }
}
