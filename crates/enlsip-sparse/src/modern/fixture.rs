//! Problems in two parameters, x and y, on which the unit tests try the parts of the loop.

use enlsip_core::{Bounds, StepKind};

use super::merit::Trial;
use super::options::Options;
use super::state::State;
use crate::linearise::Point;
use crate::qp::Step;
use crate::{
    Analysis, BlockShard, Blocks, Constraints, Curvature, Groups, Order, Pattern, Problem, Team,
};

/// Gives a function's value, and its derivatives by x and by y.
type Row = fn(f64, f64) -> [f64; 3];

/// Residuals and equalities. Both parameters are bounded below by 0.
pub(super) struct Example {
    pub residuals: &'static [Row],
    pub equalities: &'static [Row],
}

/// Linear residuals that vanish at (3, 4).
pub(super) const LINEAR: Example = Example {
    residuals: &[|x, _| [x - 3.0, 1.0, 0.0], |_, y| [y - 4.0, 0.0, 1.0]],
    equalities: &[],
};

/// The residual x², beside one on which y has little effect.
pub(super) const SQUARE: Example = Example {
    residuals: &[|x, _| [x * x, 2.0 * x, 0.0], |_, y| [1e-3 * y, 0.0, 1e-3]],
    equalities: &[],
};

/// The distance from the origin, on the circle of radius 2.
pub(super) const CIRCLE: Example = Example {
    residuals: &[|x, _| [x, 1.0, 0.0], |_, y| [y, 0.0, 1.0]],
    equalities: &[|x, y| [x * x + y * y - 4.0, 2.0 * x, 2.0 * y]],
};

impl Example {
    /// Runs `test` on the state before the first step from `start`.
    pub fn starting_at(&self, start: [f64; 2], test: impl FnOnce(&mut State<'_>)) {
        let (residuals, equalities) = (Dense::new(self.residuals), Dense::new(self.equalities));
        let mut groups = Groups::default();
        groups.pattern.push([0, 1]);
        groups.rows.push(self.residuals.len() as u64);
        groups.widths.push(2);
        let analysis = Analysis::new(2, &groups, &equalities, u64::MAX).unwrap();
        let shard = BlockShard::new(&residuals, &groups, &[0], analysis.groups(0));
        let bounds = Bounds::new(vec![0.0; 2], vec![f64::INFINITY; 2]).unwrap();
        let (team, options) = (Team::alone(), Options::default());
        let problem = Problem::new(&analysis, &team, &[&shard], &equalities, &bounds).unwrap();
        test(&mut State::new(
            &problem,
            &options,
            start.to_vec(),
            StepKind::Start,
        ));
    }
}

pub(super) fn next_step(state: &mut State<'_>) -> Step {
    state.compute_step().expect("the subproblem has a solution")
}

pub(super) fn point_at(state: &State<'_>, x: &[f64]) -> Point {
    (state.steps).linearise(state.current.problem, x.to_vec(), Order::Jacobian)
}

/// A trial at `x` that claims this `ratio` and `actual_reduction`.
pub(super) fn trial_at(state: &State<'_>, x: &[f64], ratio: f64, actual_reduction: f64) -> Trial {
    Trial {
        point: point_at(state, x),
        ratio,
        actual_reduction,
        is_blocked: false,
    }
}

/// Rows that each touch both parameters.
struct Dense {
    rows: &'static [Row],
    pattern: Pattern,
}

impl Dense {
    fn new(rows: &'static [Row]) -> Self {
        let mut pattern = Pattern::new();
        rows.iter().for_each(|_| pattern.push([0, 1]));
        Self { rows, pattern }
    }
}

impl Constraints for Dense {
    fn equalities(&self) -> usize {
        self.rows.len()
    }

    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    fn evaluate(&self, x: &[f64], values: &mut [f64], mut jacobian: Option<&mut [f64]>) {
        for (i, row) in self.rows.iter().enumerate() {
            let [value, gradient @ ..] = row(x[0], x[1]);
            values[i] = value;
            if let Some(jacobian) = &mut jacobian {
                jacobian[2 * i..][..2].copy_from_slice(&gradient);
            }
        }
    }

    fn curvature(&self, _: &[f64], _: &[f64]) -> Option<Curvature> {
        None
    }
}

impl Blocks for Dense {
    fn evaluate(&self, _: usize, x: &[f64], residuals: &mut [f64], jacobian: Option<&mut [f64]>) {
        Constraints::evaluate(self, x, residuals, jacobian);
    }
}
