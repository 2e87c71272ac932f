//! The classic method's vectors of length m. None is stored: r is known by its point, Jp by p, and
//! the quartic model of the line search by a 3×3 triangle.

use enlsip_core::classic::Counters;
use enlsip_core::classic::backend::{Answer, Line, Moments, Occasion, Residuals};
use enlsip_core::{Evaluations, Snapshot, SnapshotError};

use super::Sparse;
use crate::Error;
use crate::linearise::LineTriangle;
use crate::problem::vector::{all_finite, dot};

/// The snapshot's entry for ‖r‖².
const SUM_OF_SQUARES: &str = "sparse.sum_of_squares";

/// r at a point.
#[derive(Clone, Debug)]
pub(super) struct ResidualsAt {
    /// Empty if it comes from a snapshot: only the point of a trial is ever read.
    x: Vec<f64>,
    sum_of_squares: f64,
}

impl Residuals for Sparse<'_> {
    type Error = Error;
    type Vector = ResidualsAt;
    type Image = Vec<f64>;
    type Bend = LineTriangle;

    fn evaluate(
        &mut self,
        x: &[f64],
        _: Occasion,
        constraints: &mut [f64],
    ) -> Answer<Option<ResidualsAt>, Self> {
        let (general, bounds) = constraints.split_at_mut(self.problem.constraint_count());
        self.problem.constraints.evaluate(x, general, None);
        self.bound_rows.evaluate(x, bounds);
        let sum_of_squares = self.problem.sum_of_squares(x);
        let is_finite = sum_of_squares.is_finite() && all_finite(constraints);
        Ok(is_finite.then(|| ResidualsAt {
            x: x.to_vec(),
            sum_of_squares,
        }))
    }

    fn norm(&self, residuals: &ResidualsAt) -> f64 {
        residuals.sum_of_squares.sqrt()
    }

    fn products(
        &mut self,
        _: &mut ResidualsAt,
        step: &mut Vec<f64>,
        _: f64,
    ) -> Answer<(f64, f64), Self> {
        let context = self.local().context();
        Ok((
            dot(step, &context.normal_times(step)).max(0.0),
            dot(step, &context.point.fit.gradient),
        ))
    }

    fn fit(
        &mut self,
        line: &mut Line<'_, Self>,
        trial: &ResidualsAt,
        length: f64,
    ) -> Answer<(LineTriangle, Moments), Self> {
        let context = self.local().context();
        let triangle =
            context
                .problem
                .line_triangle(&context.point.x, line.image, &trial.x, length);
        let moment = |i: usize, j: usize| {
            triangle.iter().map(|row| row[i] * row[j]).sum::<f64>()
                + dot(&line.constraints[i], &line.constraints[j])
        };
        let [m01, m02, m11, m12, m22] =
            [(0, 1), (0, 2), (1, 1), (1, 2), (2, 2)].map(|(i, j)| moment(i, j));
        Ok((
            triangle,
            Moments {
                m01,
                m02,
                m11,
                m12,
                m22,
            },
        ))
    }

    fn model_value(
        &mut self,
        line: &Line<'_, Self>,
        triangle: &LineTriangle,
        length: f64,
    ) -> Answer<f64, Self> {
        let [values, slopes, bends] = &line.constraints;
        let constraints = (0..values.len()).map(|i| [values[i], slopes[i], bends[i]]);
        let entries = triangle.iter().copied().chain(constraints);
        Ok(0.5
            * entries
                .map(|[v0, v1, v2]| (v0 + length * (v1 + v2 * length)).powi(2))
                .sum::<f64>())
    }

    fn save(&self, residuals: &ResidualsAt, snapshot: &mut Snapshot) {
        snapshot.put(SUM_OF_SQUARES, [residuals.sum_of_squares]);
        self.problem.ledger.save(snapshot);
    }

    fn resume(&mut self, snapshot: &Snapshot) -> Result<ResidualsAt, SnapshotError> {
        self.problem.ledger.restore(snapshot)?;
        Ok(ResidualsAt {
            x: Vec::new(),
            sum_of_squares: snapshot.number(SUM_OF_SQUARES)?,
        })
    }

    fn evaluations(&self, _: Counters) -> Evaluations {
        *self.problem.ledger.evaluations.borrow()
    }
}
