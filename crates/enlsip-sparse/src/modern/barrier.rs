//! A primal-dual barrier method with a filter line search (Wächter and Biegler 2006).
//!
//! Where thousands of inequalities are linked, the working set of a subproblem takes hundreds of
//! factorisations to find, and is out of date one step later. This method needs one factorisation
//! for each step, however many constraints become active. It only has to get near the solution:
//! the trust-region method then makes the working set exact, and checks the certificate.
//!
//! For a falling μ it minimises f − μ·Σ log(slack) + ‖p‖²/2σ, where each constraint may be violated
//! by its *relaxation* p, and the *softness* σ falls with μ (Forsgren and Gill 1998). Without
//! relaxations, slacks that near zero at an infeasible point would cut every step short.
//!
//! All values are in the scaling of the point at which it began.

use enlsip_core::SnapshotError;

use super::certificate::ROUNDING;
use super::current::Current;
use super::entries::{Reader, Writer};
use super::steps::Steps;
use crate::kkt::{KktSolver, PENALTY};
use crate::linearise::Point;
use crate::problem::vector::{add_multiple, all_finite, combine, dot, norm, norm_of};
use crate::qp::primal_dual::{Inequalities, Newton, Unknowns, room};
use crate::qp::{Member, Model, SecondOrder, WorkingSet};

/// The first μ, relative to the mean square of the residuals and violations.
const FIRST_BARRIER: f64 = 0.1;
/// Under nonlinear inequalities the first μ is instead this many times the sum of those squares. The
/// barrier then outweighs the fit, and the path avoids the many poor minima near the start.
const FIRST_NONCONVEX_BARRIER: f64 = 100.0;
/// The first σ. A violation then costs as much as a residual of its size.
const FIRST_SOFTNESS: f64 = 1.0;
/// A variable is moved off a bound by at most this share of its size, or of the range to the other.
const OF_RANGE: f64 = 0.25;
/// The method is done once μ is below this share of the residuals' mean square.
const LAST_BARRIER: f64 = 1e-9;
/// It is also done at this share of the first μ, as where the residuals vanish.
const LEAST_BARRIER: f64 = 1e-22;
/// μ falls by this factor once its problem is roughly solved, and by its square after a full step.
const BARRIER_FALL: f64 = 0.2;
/// That problem is roughly solved if a step goes this share of the way, and if it predicts a change
/// of less than [`CENTRED`] times the duality gap.
const LONG_STEP: f64 = 0.5;
const CENTRED: f64 = 2.0;
/// A step takes at most this share off a slack or a multiplier.
const TO_BOUNDARY: f64 = 0.99;
/// A multiplier stays within this factor of μ/slack.
const MOST_OFF_CENTRE: f64 = 1e10;
/// The first λ that is tried against negative curvature, its growth until the model is convex, and
/// its fall from one step to the next.
const FIRST_DAMPING: f64 = 1e-4;
const DAMPING_GROWTH: f64 = 6.0;
const DAMPING_FALL: f64 = 3.0;
/// Below the first of these λ is zero, and above the second the method gives up.
const DAMPING_RANGE: [f64; 2] = [1e-12, 1e12];
/// The share of a predicted reduction that a step must achieve.
const SUFFICIENT: f64 = 1e-5;
/// Only the barrier function judges a step that would reduce it by this many times what the
/// violation is worth.
const NEARLY_FEASIBLE: f64 = 10.0;
/// No step may make the violation more than this many times the larger of its first value and ‖r‖.
const MOST_VIOLATION: f64 = 100.0;
const MOST_HALVINGS: usize = 20;
const MOST_STEPS: usize = 500;

#[derive(Clone, Debug)]
pub(super) struct Barrier {
    inequalities: Inequalities,
    /// Their d is zero, as it is measured from the current point.
    unknowns: Unknowns,
    /// μ, the value that each slack times its multiplier is led to.
    mu: f64,
    first_mu: f64,
    /// The λ that made the last model convex.
    damping: f64,
    most_violation: f64,
    /// Pairs of a violation and a value of the barrier function. A trial must beat each in one.
    filter: Vec<[f64; 2]>,
    steps: usize,
    /// p, by row.
    relaxations: Vec<f64>,
}

impl Barrier {
    /// The method at a point just inside the bounds, with that point; `None` if it is not computable.
    /// `is_convex` says that all inequalities are linear.
    pub fn new(
        current: &Current<'_>,
        steps: &Steps,
        multipliers: &[f64],
        is_convex: bool,
    ) -> Option<(Self, Point)> {
        let Current {
            problem,
            point,
            scaling,
            ..
        } = current;
        let squares = point.fit.sum_of_squares + current.violation(point).powi(2);
        let mu = match is_convex {
            true => FIRST_BARRIER * squares / problem.rows().max(1) as f64,
            false => FIRST_NONCONVEX_BARRIER * squares,
        };
        let point = steps.linearise(problem, inside_bounds(current, mu), problem.order(true));
        let (model, inequalities) = (steps.model(current, &point), inequalities(current));
        let (d, mut relaxations) = (vec![0.0; point.x.len()], vec![0.0; multipliers.len()]);
        let slack = |&member: &Member| match member {
            Member::Bound(..) => model.slack(member, &d).max(f64::EPSILON * mu.sqrt()),
            Member::Row(row) => {
                let slack = best_slack(model.values[row], mu * FIRST_SOFTNESS);
                relaxations[row] = slack - model.values[row];
                slack
            }
        };
        let slacks: Vec<f64> = inequalities.members.iter().map(slack).collect();
        let unknowns = Unknowns {
            y: combine(multipliers, scaling.rows(), |y, weight| y / weight),
            multipliers: slacks.iter().map(|slack| mu / slack).collect(),
            slacks,
            d,
        };
        let mut method = Self {
            inequalities,
            unknowns,
            mu,
            first_mu: mu,
            damping: 0.0,
            most_violation: 0.0,
            filter: Vec::new(),
            steps: 0,
            relaxations,
        };
        method.centre_multipliers();
        let violation = method.violation(
            current,
            &point,
            &method.unknowns.slacks,
            &method.relaxations,
        );
        method.most_violation = MOST_VIOLATION * violation.max(point.residual());
        (point.is_computable() && mu > 0.0).then_some((method, point))
    }

    /// Moves the current point, and returns the step's length and λ; `None` if the method is done or
    /// can find no step.
    pub fn step(&mut self, current: &mut Current<'_>, steps: &mut Steps) -> Option<(f64, f64)> {
        let mean_square = current.point.fit.sum_of_squares / current.problem.rows().max(1) as f64;
        let last = (LAST_BARRIER * mean_square).max(LEAST_BARRIER * self.first_mu);
        if self.mu < last || self.steps >= MOST_STEPS {
            return None;
        }
        let mut model = steps.model(current, &current.point);
        let weights = combine(&self.unknowns.y, current.scaling.rows(), |y, weight| {
            -y * weight
        });
        let scales = current.scaling.variables();
        model.second_order =
            SecondOrder::new(current.problem, &current.point, scales, &weights, &[]);
        let change = self.direction(&model, steps)?;
        let relative_changes = change
            .slacks
            .iter()
            .zip(&self.unknowns.slacks)
            .map(|(change, slack)| change / slack);
        let slope = dot(&model.gradient, &change.d) - self.mu * relative_changes.sum::<f64>();
        let softness = self.softness();
        let targets = combine(&self.unknowns.y, &change.y, |y, change| {
            softness * (y + change)
        });
        let slope = slope
            + (dot(&self.relaxations, &targets) - dot(&self.relaxations, &self.relaxations))
                / softness;
        let (share, point) = self.search_line(current, steps, &change, &targets, slope)?;

        let dual_share = room(&self.unknowns.multipliers, &change.multipliers, TO_BOUNDARY);
        add_multiple(&mut self.unknowns.y, share, &change.y);
        add_multiple(
            &mut self.unknowns.multipliers,
            dual_share,
            &change.multipliers,
        );
        self.centre_multipliers();
        let least_share = share.min(dual_share);
        if least_share >= LONG_STEP && slope.abs() <= CENTRED * self.unknowns.gap() {
            self.mu *= BARRIER_FALL.powi(if least_share == 1.0 { 2 } else { 1 });
            self.filter.clear();
        }
        (current.point, self.steps) = (point, self.steps + 1);
        Some((share * norm(&change.d), self.damping))
    }

    /// σ.
    fn softness(&self) -> f64 {
        (FIRST_SOFTNESS * self.mu / self.first_mu).max(1.0 / PENALTY)
    }

    /// Newton's direction, with about the least λ that makes the model convex.
    fn direction(&mut self, model: &Model<'_>, steps: &mut Steps) -> Option<Unknowns> {
        let newton = Newton::new(
            model,
            &self.inequalities,
            &self.unknowns,
            &model.gradient,
            self.softness(),
        );
        let mut operators = model.operators();
        operators.rows = &newton.rows;
        operators.curvature = model.second_order.as_ref().and_then(SecondOrder::compact);
        let mut solver = KktSolver::new(operators, steps.system(model));
        let (mut damping, fallen) = (0.0, self.damping / DAMPING_FALL);
        loop {
            let diagonal: Vec<f64> = model.regularisation.iter().map(|e| e + damping).collect();
            newton.factorise(&mut solver, &diagonal);
            if !solver.system.is_indefinite() {
                break;
            }
            damping = match damping {
                0.0 if fallen > DAMPING_RANGE[0] => fallen,
                0.0 => FIRST_DAMPING,
                _ if damping > DAMPING_RANGE[1] => return None,
                _ => DAMPING_GROWTH * damping,
            };
        }
        self.damping = damping;
        let change = newton.towards(&solver, &vec![self.mu; self.unknowns.slacks.len()]);
        let parts = [&change.d, &change.y, &change.slacks, &change.multipliers];
        parts.iter().all(|part| all_finite(part)).then_some(change)
    }

    /// Halves the step until the filter accepts it, and moves the slacks. Returns the share of
    /// `change` that was taken, and the point. The relaxations move towards `targets`, and
    /// `slope` is that of the barrier function.
    fn search_line(
        &mut self,
        current: &Current<'_>,
        steps: &Steps,
        change: &Unknowns,
        targets: &[f64],
        slope: f64,
    ) -> Option<(f64, Point)> {
        let Current {
            problem,
            point,
            scaling,
            ..
        } = current;
        let slacks = &self.unknowns.slacks;
        let (violation, value) = (
            self.violation(current, point, slacks, &self.relaxations),
            self.value(point, slacks, &self.relaxations),
        );
        let noise = ROUNDING * point.residual() * (point.residual() + point.term_size);
        let worth = violation * norm(&self.unknowns.y);
        let moves = combine(&change.d, scaling.variables(), |d, scale| d / scale);
        let mut share = room(slacks, &change.slacks, TO_BOUNDARY);
        for _ in 0..MOST_HALVINGS {
            let mut x = combine(&point.x, &moves, |x, change| x + share * change);
            current.bounds.clip(&mut x);
            let trial = steps.linearise(problem, x, problem.order(true));
            let mut moved = combine(slacks, &change.slacks, |slack, change| {
                slack + share * change
            });
            let relaxed = combine(&self.relaxations, targets, |from, to| {
                from + share * (to - from)
            });
            // A slack below its constraint's value only adds to both measures.
            for (slack, &member) in moved.iter_mut().zip(&self.inequalities.members) {
                if let Member::Row(row) = member {
                    *slack = slack.max(trial.constraints[row] * scaling.rows()[row] + relaxed[row]);
                }
            }
            let (new_violation, new_value) = (
                self.violation(current, &trial, &moved, &relaxed),
                self.value(&trial, &moved, &relaxed),
            );
            let beats = |&[violation, value]: &[f64; 2]| {
                new_violation < (1.0 - SUFFICIENT) * violation || new_value <= value + noise
            };
            let is_nearly_feasible = -share * slope > NEARLY_FEASIBLE * worth;
            let improves = match is_nearly_feasible {
                true => new_value <= value + SUFFICIENT * share * slope + noise,
                false => beats(&[violation, value]),
            };
            if trial.is_computable()
                && improves
                && new_violation <= self.most_violation
                && self.filter.iter().all(beats)
            {
                self.filter
                    .extend((!is_nearly_feasible).then_some([violation, value]));
                (self.unknowns.slacks, self.relaxations) = (moved, relaxed);
                return Some((share, trial));
            }
            share *= 0.5;
        }
        None
    }

    /// The norm of c + p − slack, where an equality has no slack.
    fn violation(
        &self,
        current: &Current<'_>,
        point: &Point,
        slacks: &[f64],
        relaxations: &[f64],
    ) -> f64 {
        let inequalities = point.constraints.len() - current.problem.constraints.equalities();
        let slacks = slacks
            .iter()
            .rev()
            .take(inequalities)
            .chain(std::iter::repeat(&0.0));
        let rows = point
            .constraints
            .iter()
            .zip(current.scaling.rows())
            .zip(relaxations)
            .rev();
        norm_of(
            rows.zip(slacks)
                .map(|(((c, weight), relaxation), slack)| c * weight + relaxation - slack),
        )
    }

    /// The barrier function with its penalty on p. The system's logarithm would differ between machines.
    fn value(&self, point: &Point, slacks: &[f64], relaxations: &[f64]) -> f64 {
        point.objective() + 0.5 * dot(relaxations, relaxations) / self.softness()
            - self.mu * slacks.iter().map(|&it| libm::log(it)).sum::<f64>()
    }

    /// Keeps each multiplier within reach of μ/slack, and copies those of the inequalities to y.
    fn centre_multipliers(&mut self) {
        let Unknowns {
            y,
            slacks,
            multipliers,
            ..
        } = &mut self.unknowns;
        for (k, &member) in self.inequalities.members.iter().enumerate() {
            let centre = self.mu / slacks[k];
            multipliers[k] = multipliers[k]
                .max(centre / MOST_OFF_CENTRE)
                .min(centre * MOST_OFF_CENTRE);
            if let Member::Row(row) = member {
                y[row] = multipliers[k];
            }
        }
    }

    /// The members whose barrier terms are stiffer than the residuals, and so are taken as active.
    pub fn working_set(&self, current: &Current<'_>) -> WorkingSet {
        let Current { point, scaling, .. } = current;
        let units = units(current);
        let lengths = point.jacobian.row_lengths(&units);
        self.inequalities.working_set(|k| {
            let unit = match self.inequalities.members[k] {
                Member::Bound(j, _) => units[j] * scaling.variables()[j],
                Member::Row(row) => lengths[row] * scaling.rows()[row],
            };
            self.unknowns.multipliers[k] * unit * unit > self.unknowns.slacks[k]
        })
    }

    /// The unscaled multipliers of the constraints in the current working set.
    pub fn multipliers(&self, current: &Current<'_>) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.unknowns.y.len()];
        for row in current.working_set.rows() {
            multipliers[row] = self.unknowns.y[row] * current.scaling.rows()[row];
        }
        multipliers
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        to.vector("barrier.y", &self.unknowns.y);
        to.vector("barrier.slacks", &self.unknowns.slacks);
        to.vector("barrier.multipliers", &self.unknowns.multipliers);
        to.number("barrier.mu", self.mu);
        to.number("barrier.first_mu", self.first_mu);
        to.number("barrier.damping", self.damping);
        to.number("barrier.most_violation", self.most_violation);
        to.vector("barrier.filter", self.filter.as_flattened());
        to.vector("barrier.relaxations", &self.relaxations);
        to.count("barrier.steps", self.steps);
    }

    /// `None` if the barrier method was not at work.
    pub fn restore(
        from: &Reader<'_>,
        current: &Current<'_>,
    ) -> Result<Option<Self>, SnapshotError> {
        if !from.has("barrier.mu") {
            return Ok(None);
        }
        let inequalities = inequalities(current);
        let by_member =
            |name| (from.snapshot.vector(name, inequalities.members.len())).map(<[f64]>::to_vec);
        Ok(Some(Self {
            unknowns: Unknowns {
                d: vec![0.0; from.parameters],
                y: from.by_row("barrier.y")?,
                slacks: by_member("barrier.slacks")?,
                multipliers: by_member("barrier.multipliers")?,
            },
            inequalities,
            mu: from.number("barrier.mu")?,
            first_mu: from.number("barrier.first_mu")?,
            damping: from.number("barrier.damping")?,
            most_violation: from.number("barrier.most_violation")?,
            filter: from.snapshot.list("barrier.filter")?.as_chunks().0.to_vec(),
            steps: from.count("barrier.steps")?,
            relaxations: from.by_row("barrier.relaxations")?,
        }))
    }
}

fn inequalities(current: &Current<'_>) -> Inequalities {
    let (equalities, rows) = (
        current.problem.constraints.equalities(),
        current.problem.constraint_count(),
    );
    Inequalities::new(&current.bounds, equalities, rows)
}

/// The change of each parameter that changes the residuals by about 1.
fn units(current: &Current<'_>) -> Vec<f64> {
    let unit = |norm: f64, scale: f64| 1.0 / if norm > 0.0 { norm } else { scale };
    combine(&current.point.fit.norms, current.scaling.variables(), unit)
}

/// The current point, moved off its bounds by as much as changes the residuals by √μ.
fn inside_bounds(current: &Current<'_>, mu: f64) -> Vec<f64> {
    let (lower, upper) = (current.bounds.lower(), current.bounds.upper());
    let inside = |(j, (&x, unit)): (usize, (&f64, f64))| {
        let most = OF_RANGE * x.abs().max(1.0).min(upper[j] - lower[j]);
        let margin = (mu.sqrt() * unit).min(most);
        x.max(lower[j] + margin).min(upper[j] - margin)
    };
    (current
        .point
        .x
        .iter()
        .zip(units(current))
        .enumerate()
        .map(inside))
    .collect()
}

/// The slack s that minimises the barrier function for a constraint of this `value`: the positive
/// root of s·(s − value) = `product`, where that is μσ.
fn best_slack(value: f64, product: f64) -> f64 {
    let root = (value * value + 4.0 * product).sqrt();
    match value > 0.0 {
        true => 0.5 * (value + root),
        false => 2.0 * product / (root - value),
    }
}
