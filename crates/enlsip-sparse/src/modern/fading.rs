//! Constraints whose gradient vanishes at the solution, such as x² + y² ≤ 0.
//!
//! Each step halves the distance and doubles the multiplier. With the last multiplier in S, a step
//! mirrors the angle at which x nears the solution, and the certificate's error stays. With the next
//! one it removes that error.

use enlsip_core::Status;

use super::Descent;
use super::state::{Curvature, Ending};
use super::stopping::{examine, is_feasible};

/// A row whose weight grows by this factor in a step is near a multiple root.
const FADING: f64 = 1.4;
/// The change in f at which such a descent may end. Much nearer to the root, the rounding of x
/// decides where the gradient points, and no certificate can be had.
const NEAR_ROOT: f64 = 1e-8;

/// What is kept of a point to compare the next one with.
pub(super) struct Departure {
    objective: f64,
    weights: Vec<f64>,
}

impl Descent<'_> {
    pub(super) fn departure(&self) -> Departure {
        Departure {
            objective: self.point.objective(),
            weights: self.state.scales.rows.clone(),
        }
    }

    /// Foresees the multipliers of rows that have faded since `last`; ends the descent if it is done.
    pub(super) fn follow_fading_rows(&mut self, last: &Departure) -> Option<Ending> {
        let state = &self.state;
        let growth = |row: usize| (row, state.scales.rows[row] / last.weights[row]);
        let rows = state.working_set.rows().map(growth);
        let faded: Vec<(usize, f64)> = rows.filter(|&(_, growth)| growth > FADING).collect();
        if faded.is_empty()
            || state.curvature != Curvature::Normal
            || !is_feasible(self.problem, state, &self.point)
        {
            return None;
        }
        let mut y = self.projected_multipliers()?;
        if (self.point.objective() - last.objective).abs() <= NEAR_ROOT * last.objective {
            let ending = examine(self.problem, &self.state, &self.point, &y);
            if ending.status == Status::Converged {
                return Some(ending);
            }
        }
        for (row, growth) in faded {
            y[row] *= growth;
        }
        self.state.multipliers = y;
        None
    }
}
