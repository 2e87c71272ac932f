//! Parameters that are at an order of magnitude where they have no effect.
//!
//! A time constant near 0 or a saturation constant near infinity makes every derivative vanish, so
//! such a point passes any local test, however poor its fit.

use super::Descent;
use super::state::Ending;
use super::stopping::SMALL_GAIN;
use crate::Problem;
use crate::assembly::Reduction;
use crate::vector::combine;

/// A column has faded at this share of its largest norm, if doubling its parameter would also change
/// the residuals by no more than this share.
const FADED: f64 = 1e-4;
/// Among more parameters than this some fade in most sound fits, as where an amplitude is 0. That is
/// then worth another descent only if passes are cheap.
pub(super) const FEW_PARAMETERS: usize = 32;
/// Each probe is this many times nearer to its end of the way: an effect like 1 − exp(−t/τ) changes
/// over a factor of ten or more in τ.
const RUNG: f64 = 4.0;
/// Enough for twenty-four orders.
const MOST_RUNGS: i32 = 40;
/// Idle parameters are probed one by one, so only this many are.
const MOST_IDLE: usize = 4;
/// Sums of squares within this share of each other are the same to the method.
const LEVEL: f64 = 100.0 * SMALL_GAIN;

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
        if value < (1.0 - LEVEL) * self.least {
            (self.lowest, self.least) = (Some(x), value);
        }
        value
    }

    /// Goes from `far` ever nearer to `near`, until the value is the one there.
    fn approach(&mut self, near: &[f64], value: f64, far: &[f64]) {
        for rung in 1..=MOST_RUNGS {
            let x = combine(near, far, |near, far| near + (far - near) / RUNG.powi(rung));
            if (self.visit(x) - value).abs() <= LEVEL * value {
                break;
            }
        }
    }
}

impl Descent<'_> {
    fn may_be_on_plateau(&self, ending: &Ending) -> bool {
        let is_cheap = Reduction::cheapest(self.problem) == Reduction::Triangle;
        ending.certificate.is_some_and(|it| !it.zero_residual)
            && (is_cheap || ending.x.len() <= FEW_PARAMETERS)
    }

    /// The parameters that have faded on the way to `ending`, which is at the current point.
    pub(super) fn faded(&self, ending: &Ending) -> Vec<usize> {
        let (point, largest) = (&self.point, &self.state.scales.largest_norms);
        let has_faded = |&j: &usize| {
            let norm = point.fit.norms[j];
            norm < FADED * largest[j] && norm * point.x[j].abs() < FADED * point.residual()
        };
        match self.may_be_on_plateau(ending) {
            true => (0..point.x.len()).filter(has_faded).collect(),
            false => Vec::new(),
        }
    }

    /// The parameters that no constraint has, and that have been on a plateau from the start.
    fn idle(&self) -> Vec<usize> {
        let (point, scales) = (&self.point, &self.state.scales);
        let mut may_be_idle = self.problem.site.analysis.is_used.clone();
        (point.jacobian.entries()).for_each(|(j, _)| may_be_idle[j] = false);
        let is_idle = |&j: &usize| {
            let effect = scales.largest_norms[j] * point.x[j].abs();
            may_be_idle[j]
                && point.x[j] != 0.0
                && !self.state.bounds.is_fixed(j)
                && effect < FADED * point.residual()
                && scales.largest_norms[j] < FADED * scales.variables[j]
        };
        (0..point.x.len()).filter(is_idle).collect()
    }

    /// A point below `ending`, with such parameters at other orders of magnitude. Faded ones are
    /// tried on their way back to `start`, with the probes crowding towards both of its ends.
    pub(super) fn off_plateau(&self, ending: &Ending, start: &[f64]) -> Option<Vec<f64>> {
        if !self.may_be_on_plateau(ending) {
            return None;
        }
        let mut probes = Probes {
            problem: self.problem,
            least: ending.sum_of_squares,
            lowest: None,
        };
        let mut back = ending.x.clone();
        self.faded(ending)
            .into_iter()
            .for_each(|j| back[j] = start[j]);
        self.problem.bounds.clip(&mut back);
        if back != ending.x {
            probes.approach(&ending.x, ending.sum_of_squares, &back);
            probes.approach(&back, self.problem.sum_of_squares(&back), &ending.x);
        }
        for j in self.idle().into_iter().take(MOST_IDLE) {
            for rung in (1..=MOST_RUNGS / 2).flat_map(|rung| [-rung, rung]) {
                let mut x = ending.x.clone();
                x[j] *= RUNG.powi(rung);
                probes.visit(x);
            }
        }
        probes.lowest
    }
}
