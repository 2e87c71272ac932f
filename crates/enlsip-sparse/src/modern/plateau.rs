//! Parameters that are at an order of magnitude where they have no effect.
//!
//! A time constant near 0 or a saturation constant near infinity makes every derivative vanish, so
//! such a point passes any local test, however poor its fit.

use super::current::Current;
use super::termination::{SAME_MINIMUM, Termination};
use crate::Problem;
use crate::problem::vector::combine;

/// A column has faded at this share of its largest norm, if doubling its parameter would also change
/// the residuals by no more than this share.
const FADED: f64 = 1e-4;
/// Each probe is this many times nearer to its goal than the last. An effect like 1 − exp(−t/τ)
/// changes over a factor of ten or more in τ, so no probe steps over one.
const RUNG: f64 = 4.0;
/// This many probes span twenty-four orders of magnitude.
const MOST_RUNGS: i32 = 40;
/// Idle parameters are probed one by one, so only this many are.
const MOST_IDLE: usize = 4;

/// The lowest of some points, if it is below a given value by more than the method's tolerance.
struct Probes<'a> {
    problem: &'a Problem<'a>,
    least: f64,
    lowest: Option<Vec<f64>>,
}

impl Probes<'_> {
    /// The sum of squares at `x`, once that is within the bounds.
    fn visit(&mut self, mut x: Vec<f64>) -> f64 {
        self.problem.bounds.clip(&mut x);
        let value = self.problem.sum_of_squares(&x);
        if value < (1.0 - SAME_MINIMUM) * self.least {
            (self.lowest, self.least) = (Some(x), value);
        }
        value
    }

    /// Goes from `far` ever nearer to `near`, until the value is the one there.
    fn approach(&mut self, near: &[f64], value: f64, far: &[f64]) {
        for rung in 1..=MOST_RUNGS {
            let x = combine(near, far, |near, far| near + (far - near) / RUNG.powi(rung));
            if (self.visit(x) - value).abs() <= SAME_MINIMUM * value {
                break;
            }
        }
    }
}

/// The parameters that have lost their effect on the way to the current point.
pub(super) fn faded_parameters(current: &Current<'_>) -> Vec<usize> {
    let (point, largest) = (&current.point, current.scaling.largest_norms());
    let has_faded = |&j: &usize| {
        let norm = point.fit.norms[j];
        norm < FADED * largest[j] && norm * point.x[j].abs() < FADED * point.residual()
    };
    (0..point.x.len()).filter(has_faded).collect()
}

/// The parameters that no constraint has, and that have been on a plateau from the start.
fn idle_parameters(current: &Current<'_>) -> Vec<usize> {
    let Current { point, scaling, .. } = current;
    let mut may_be_idle = current.problem.used_parameters().to_vec();
    (point.jacobian.entries()).for_each(|(j, _)| may_be_idle[j] = false);
    let is_idle = |&j: &usize| {
        let norm = scaling.largest_norms()[j];
        may_be_idle[j]
            && point.x[j] != 0.0
            && !current.bounds.is_fixed(j)
            && norm * point.x[j].abs() < FADED * point.residual()
            && norm < FADED * scaling.variables()[j]
    };
    (0..point.x.len()).filter(is_idle).collect()
}

/// A point below `end`, with faded or idle parameters at other orders of magnitude. Faded ones are
/// tried on their way back to `start`, with the probes crowding towards both ends of that way.
pub(super) fn leave_plateau(
    current: &Current<'_>,
    end: &Termination,
    start: &[f64],
) -> Option<Vec<f64>> {
    let problem = current.problem;
    let mut probes = Probes {
        problem,
        least: end.sum_of_squares,
        lowest: None,
    };
    let mut back = end.x.clone();
    for j in faded_parameters(current) {
        back[j] = start[j];
    }
    problem.bounds.clip(&mut back);
    if back != end.x {
        probes.approach(&end.x, end.sum_of_squares, &back);
        probes.approach(&back, problem.sum_of_squares(&back), &end.x);
    }
    for j in idle_parameters(current).into_iter().take(MOST_IDLE) {
        for rung in (1..=MOST_RUNGS / 2).flat_map(|rung| [-rung, rung]) {
            let mut x = end.x.clone();
            x[j] *= RUNG.powi(rung);
            probes.visit(x);
        }
    }
    probes.lowest
}
