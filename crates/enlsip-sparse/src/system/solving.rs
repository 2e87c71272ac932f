//! Solves with the factor, and their refinement.

use super::{Answer, Carried, Operators, PENALTY, System};
use crate::vector::{add_multiple, norm};

/// Refinement gains two digits or more in a round, or none.
pub(crate) const MOST_ROUNDS: usize = 8;

impl System<'_> {
    /// Solves once, with d = 0 in the fixed variables. y is good to about 1% of ‖d‖.
    pub fn solve_roughly(&self, a: Vec<f64>, b: &[f64]) -> Answer {
        self.solve_with(a, b, None).0
    }

    /// The same, given what some rows have `carried` of this b. Also returns the size of the
    /// rounding error that the other rows add to a.
    pub fn solve_with(
        &self,
        mut a: Vec<f64>,
        b: &[f64],
        carried: Option<Carried>,
    ) -> (Answer, f64) {
        let (short, rows) = (&self.factor.short, self.operators.rows);
        let Carried { image, first } = carried.unwrap_or(Carried {
            image: Vec::new(),
            first: short.len(),
        });
        let mut squares = 0.0;
        for &row in short[..first].iter().filter(|&&row| b[row] != 0.0) {
            squares += b[row] * b[row];
            rows.row(row)
                .for_each(|(j, value)| a[j] += PENALTY * b[row] * value);
        }
        let mut answer = self.substitute(a, b, &image);
        for &row in short {
            answer.y[row] = PENALTY * (b[row] - rows.row_times(row, &answer.d));
        }
        (answer, f64::EPSILON * PENALTY * squares.sqrt())
    }

    /// Solves once for b = 0, without the multipliers of the rows in the factor.
    pub fn project(&self, a: Vec<f64>) -> Answer {
        self.substitute(a, &vec![0.0; self.operators.rows.rows()], &[])
    }

    /// d = R⁻¹(R⁻ᵀa + `image`), with the long rows' part of b eliminated in between.
    fn substitute(&self, a: Vec<f64>, b: &[f64], image: &[f64]) -> Answer {
        let Operators {
            problem, scales, ..
        } = self.operators;
        let (site, tree) = (&problem.site, &problem.site.analysis.tree);
        let mut z: Vec<f64> = tree
            .parameter_of
            .iter()
            .map(|&j| a[j as usize] * scales[j as usize])
            .collect();
        site.forward(&self.factor.r, &mut z);
        add_multiple(&mut z, 1.0, image);
        let mut y = vec![0.0; b.len()];
        if !self.factor.long.is_empty() {
            site.share(&mut z);
            let mut long: Vec<f64> = self.factor.long.iter().map(|&row| b[row]).collect();
            self.factor.complement.eliminate(&mut z, &mut long);
            self.factor
                .long
                .iter()
                .zip(long)
                .for_each(|(&row, value)| y[row] = value);
        }
        site.backward(&self.factor.r, &mut z);
        let mut d = a;
        for ((d, &column), scale) in d.iter_mut().zip(&tree.column_of).zip(scales) {
            *d = z[column as usize] * scale;
        }
        Answer { d, y }
    }

    /// Solves from `start`, whose fixed variables stay, and refines on the residuals of both
    /// equations until `is_small(‖correction‖, ‖d‖)` or rounding is all that is left.
    pub fn solve(
        &self,
        a: &[f64],
        b: &[f64],
        start: Vec<f64>,
        is_small: impl Fn(f64, f64) -> bool,
    ) -> Answer {
        let lacking = |d: &[f64]| {
            let mut lacking = a.to_vec();
            if d.iter().any(|&d| d != 0.0) {
                let image = self.operators.normal_times(d);
                for (j, lacking) in lacking.iter_mut().enumerate() {
                    *lacking -= image[j] + self.factor.diagonal[j] * d[j];
                }
            }
            lacking
        };
        self.refine(lacking, b, 1.0 / PENALTY, start, is_small)
    }

    /// The same for nearby equations, which this factor preconditions: lacking(d) + Aᵀy = 0 and
    /// A·d + softness·y = b.
    pub fn refine(
        &self,
        lacking: impl Fn(&[f64]) -> Vec<f64>,
        b: &[f64],
        softness: f64,
        start: Vec<f64>,
        is_small: impl Fn(f64, f64) -> bool,
    ) -> Answer {
        let Operators { problem, rows, .. } = self.operators;
        problem.ledger.work.borrow_mut().solves += 1;
        let mut answer = Answer {
            d: start,
            y: vec![0.0; b.len()],
        };
        let (mut second, mut last) = (vec![0.0; b.len()], f64::INFINITY);
        for round in 0..MOST_ROUNDS {
            let Answer { d, y } = &mut answer;
            let mut first = lacking(d);
            rows.add_transposed(&mut first, 1.0, y);
            for row in self.rows() {
                second[row] = b[row] - rows.row_times(row, d) - softness * y[row];
            }
            let correction = self.solve_roughly(first, &second);
            add_multiple(d, 1.0, &correction.d);
            add_multiple(y, 1.0, &correction.y);
            let size = norm(&correction.d);
            let gains = size < 0.5 * last;
            if (round >= 1 && is_small(size, norm(d))) || (round >= 2 && !gains) {
                break;
            }
            last = size;
        }
        answer
    }
}
