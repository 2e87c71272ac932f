//! Derivatives by finite differences (`arithmetic.md` §10, §11).

use enlsip_core::classic::Exit;
use enlsip_core::classic::arithmetic::{all_finite, max, sum};

use crate::Matrix;
use crate::callbacks::{Callbacks, Function, Probe};

/// ε^⅓ as `pow` gives it: the relative step of second differences.
const CURVATURE_STEP: f64 = 6.055454452393343e-6;

/// One function near one point.
pub(crate) struct Neighbourhood<'a> {
    pub callbacks: &'a mut dyn Callbacks,
    pub function: Function,
    pub x: &'a [f64],
}

impl Neighbourhood<'_> {
    /// The Jacobian from the callback, or else by forward differences from `values`; and whether
    /// it was differenced.
    pub fn jacobian(&mut self, values: &[f64], step: f64) -> Result<(Matrix, bool), Exit> {
        let mut jacobian = Matrix::zeros(values.len(), self.x.len());
        let given = (self.callbacks).jacobian(self.function, self.x, values, &mut jacobian)?;
        if !given {
            for (j, column) in jacobian.columns.iter_mut().enumerate() {
                self.difference(j, step, values, column)?;
            }
        }
        if jacobian.is_finite() {
            Ok((jacobian, !given))
        } else {
            Err(Exit::NotFinite)
        }
    }

    /// Column `j` by a one-sided difference (`JACDIF`).
    pub fn difference(
        &mut self,
        j: usize,
        step: f64,
        values: &[f64],
        column: &mut [f64],
    ) -> Result<(), Exit> {
        let step = max(self.x[j].abs(), 1.0) * step;
        self.evaluate(&[(j, step)], Probe::Jacobian, column)?;
        for (entry, value) in column.iter_mut().zip(values) {
            *entry = (*entry - value) / step;
        }
        Ok(())
    }

    /// Σ z·∇²v over the pairs (row, z) in `terms`, for a function of `length` rows (`HESSF`, `HESSH`).
    pub fn curvature(&mut self, length: usize, terms: &[(usize, f64)]) -> Result<Matrix, Exit> {
        let step = |x: &f64| max(x.abs(), 1.0) * CURVATURE_STEP;
        let steps: Vec<f64> = self.x.iter().map(step).collect();
        let mut curvature = Matrix::zeros(steps.len(), steps.len());
        let mut corners = [(); 4].map(|()| vec![0.0; length]);
        for (i, &along) in steps.iter().enumerate() {
            for (j, &across) in steps[..=i].iter().enumerate() {
                let signs = [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)];
                for ((first, second), values) in signs.into_iter().zip(&mut corners) {
                    let moves = [(i, first * along), (j, second * across)];
                    self.evaluate(&moves, Probe::Curvature, values)?;
                }
                let [a, b, c, d] = &corners;
                let entry = sum(terms.iter().map(|&(row, coefficient)| {
                    (a[row] - b[row] - c[row] + d[row]) / (along * 4.0 * across) * coefficient
                }));
                curvature[(i, j)] = entry;
                curvature[(j, i)] = entry;
            }
        }
        Ok(curvature)
    }

    /// Evaluates after making the moves one by one; two may act on the same parameter.
    fn evaluate(
        &mut self,
        moves: &[(usize, f64)],
        probe: Probe,
        values: &mut [f64],
    ) -> Result<(), Exit> {
        let mut x = self.x.to_vec();
        for &(parameter, change) in moves {
            x[parameter] += change;
        }
        self.callbacks.probe(self.function, &x, probe, values)?;
        all_finite(values).then_some(()).ok_or(Exit::NotFinite)
    }
}
