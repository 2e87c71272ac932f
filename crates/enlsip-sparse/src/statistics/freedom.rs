//! The variables that are free to vary at a solution, and the constraints that tie them.

use enlsip_core::ParameterState;

use crate::Gradients;
use crate::linearise::Point;
use crate::problem::jacobian::Jacobian;

/// Sweeps over the constraints, forwards and backwards in turn, in search of those with one variable
/// left. What they miss only takes longer to factorise.
const MOST_SWEEPS: usize = 4;

#[derive(Clone)]
pub(super) struct Freedom {
    pub states: Vec<ParameterState>,
    /// The variables that stay out of the factor: those that are not free, those without any effect,
    /// and those that a constraint of their own decides.
    pub held: Vec<bool>,
    /// The active constraints that tie the other variables.
    pub rows: Vec<usize>,
}

impl Freedom {
    /// From the `states` that the solver has found, and its `active` constraints.
    pub fn new(point: &Point, states: &[ParameterState], active: &[usize]) -> Self {
        let undecided = |&state| match state {
            ParameterState::Undetermined => ParameterState::Free,
            state => state,
        };
        let mut states: Vec<_> = states.iter().map(undecided).collect();
        let mut held: Vec<bool> = states
            .iter()
            .map(|&it| it != ParameterState::Free)
            .collect();
        let mut rows = active.to_vec();
        for _ in 0..MOST_SWEEPS {
            let before = rows.len();
            rows.retain(|&row| {
                let mut free = point
                    .jacobian
                    .row(row)
                    .filter(|&(j, value)| !held[j] && value != 0.0);
                match (free.next(), free.next()) {
                    (Some((j, _)), None) => held[j] = true,
                    (first, _) => return first.is_some(),
                }
                false
            });
            if rows.len() == before {
                break;
            }
            rows.reverse();
        }
        rows.sort_unstable();

        let mut has_effect: Vec<bool> = point.fit.norms.iter().map(|&norm| norm > 0.0).collect();
        for &row in &rows {
            (point.jacobian.row(row)).for_each(|(j, value)| has_effect[j] |= value != 0.0);
        }
        for j in 0..held.len() {
            if !held[j] && !has_effect[j] {
                (held[j], states[j]) = (true, ParameterState::Undetermined);
            }
        }
        Self { states, held, rows }
    }

    /// The number of variables in the factor.
    pub fn count(&self) -> usize {
        self.held.iter().filter(|held| !**held).count()
    }

    /// The constraints' Jacobian in the variables that have these `scales`, with rows of this `length`.
    pub fn scaled_rows(&self, point: &Point, scales: &[f64], length: f64) -> Jacobian {
        let mut weights = point.jacobian.unit_weights(scales, |j| self.held[j]);
        weights.iter_mut().for_each(|weight| *weight *= length);
        point.jacobian.scaled(&weights, scales)
    }

    /// The `gradients` without their entries in held variables.
    pub fn restrict(&self, gradients: &Gradients) -> Gradients {
        let mut restricted = Gradients::default();
        for function in 0..gradients.len() {
            restricted.push(gradients.row(function).filter(|&(j, _)| !self.held[j]));
        }
        restricted
    }
}
