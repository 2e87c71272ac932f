//! Finds the subproblem's working set by an interior-point method (Mehrotra 1992).
//!
//! Where equalities tie bounded variables together, as a differential equation ties states to
//! controls, holding all that a step violates leaves the equalities no way to be met, and an
//! active-set method needs rounds in proportion to the size. This takes some twenty factorisations
//! whatever the size, but cannot start warm.

use super::model::Model;
use super::primal_dual::{Inequalities, Newton, Unknowns, is_refined};
use super::working_set::{Member, WorkingSet};
use crate::kkt::{KktSolution, KktSolver, PENALTY};
use crate::problem::vector::{add_multiple, all_finite, combine, dot, largest};

const MOST_STEPS: usize = 80;
/// The share of the way to a zero slack or multiplier that a step goes.
const TO_BOUNDARY: f64 = 0.995;
/// At this duality gap, relative to the model's terms, the working set is certain.
const SMALL_GAP: f64 = 1e-14;
/// At this gap the working set is trusted if it has stopped changing.
const FAIR_GAP: f64 = 1e-8;

struct Interior<'a> {
    model: &'a Model<'a>,
    /// What B has beyond JᵀJ.
    diagonal: &'a [f64],
    inequalities: Inequalities,
}

/// The members that hold at the minimiser of the model with JᵀJ + `diagonal` as its matrix; `None`
/// if a number is not finite. It works in the memory of `system`, whose factor is then void.
pub(super) fn find_working_set(
    model: &Model<'_>,
    diagonal: &[f64],
    system: &mut KktSolver<'_>,
) -> Option<WorkingSet> {
    let interior = Interior::new(model, diagonal);
    let mut point = interior.start(system);
    let mut holds = Vec::new();
    for _ in 0..MOST_STEPS {
        let (predicted, change) = interior.directions(&point, system);
        if !(all_finite(&change.slacks) && all_finite(&change.multipliers)) {
            return None;
        }
        // A member that holds loses its slack faster than its multiplier (Tapia's indicators).
        let is_held = |k: usize| {
            predicted.slacks[k] * point.multipliers[k] < predicted.multipliers[k] * point.slacks[k]
        };
        let before = std::mem::replace(&mut holds, (0..point.slacks.len()).map(is_held).collect());
        let gap = point.gap() / interior.size(&point, system);
        if gap <= SMALL_GAP || (gap <= FAIR_GAP && before == holds) {
            break;
        }
        point.advance(TO_BOUNDARY * point.room(&change), &change);
    }
    Some(interior.inequalities.working_set(|k| holds[k]))
}

impl<'a> Interior<'a> {
    fn new(model: &'a Model<'a>, diagonal: &'a [f64]) -> Self {
        let equalities = model.problem.constraints.equalities();
        Self {
            model,
            diagonal,
            inequalities: Inequalities::new(model.bounds, equalities, model.values.len()),
        }
    }

    /// dᵀBd + yᵀy/ρ.
    fn size(&self, Unknowns { d, y, .. }: &Unknowns, system: &KktSolver<'_>) -> f64 {
        dot(d, &self.times(d, system)) + dot(y, y) / PENALTY
    }

    /// B·d.
    fn times(&self, d: &[f64], system: &KktSolver<'_>) -> Vec<f64> {
        let mut image = system.operators.normal_times(d);
        add_multiple(&mut image, 1.0, &combine(self.diagonal, d, |b, d| b * d));
        image
    }

    /// A centred point at the scale of the step that ignores the members.
    fn start(&self, system: &mut KktSolver<'_>) -> Unknowns {
        let model = self.model;
        let rows: Vec<usize> = self.inequalities.permanent.rows().collect();
        // As stiff as a column of J: without the members a step may be of any length.
        let diagonal: Vec<f64> = self.diagonal.iter().map(|b| b + 1.0).collect();
        let stiffness = diagonal.iter().copied().fold(f64::INFINITY, f64::min);
        system.rebuild(diagonal, &self.inequalities.permanent.fixed(), &rows);
        let [right_side, targets] =
            [&model.gradient, &model.values].map(|v| combine(v, v, |v, _| -v));
        let KktSolution { d, y } = system.solve(
            &right_side,
            &targets,
            vec![0.0; right_side.len()],
            is_refined,
        );
        let mut slacks: Vec<f64> = self
            .inequalities
            .members
            .iter()
            .map(|&it| model.slack(it, &d))
            .collect();
        let length = largest(d.iter().map(|d| d.abs()).chain(slacks.iter().map(|s| -s)));
        slacks
            .iter_mut()
            .for_each(|slack| *slack = slack.max(length));
        let multiplier = (stiffness * length).max(largest(y.iter().map(|y| y.abs())));
        let multipliers = slacks
            .iter()
            .map(|slack| multiplier * length / slack)
            .collect();
        let mut point = Unknowns {
            d,
            y,
            slacks,
            multipliers,
        };
        for (member, &multiplier) in self.inequalities.members.iter().zip(&point.multipliers) {
            if let Member::Row(row) = *member {
                point.y[row] = multiplier;
            }
        }
        point
    }

    /// Newton's direction to the solution, and the one to follow: it is corrected for the second
    /// order, and kept as near to the centre as the first one's room calls for.
    fn directions(&self, point: &Unknowns, system: &mut KktSolver<'_>) -> (Unknowns, Unknowns) {
        let gradient = combine(
            &self.model.gradient,
            &self.times(&point.d, system),
            |g, b| g + b,
        );
        let newton = Newton::new(
            self.model,
            &self.inequalities,
            point,
            &gradient,
            1.0 / PENALTY,
        );
        let mut solver = system.with_rows(&newton.rows);
        newton.factorise(&mut solver, self.diagonal);

        let predicted = newton.towards(&solver, &vec![0.0; self.inequalities.members.len()]);
        let mut reached = point.clone();
        reached.advance(point.room(&predicted), &predicted);
        let centre = (reached.gap() / point.gap()).powi(3) * point.gap()
            / self.inequalities.members.len() as f64;
        let products = combine(&predicted.slacks, &predicted.multipliers, |s, z| {
            centre - s * z
        });
        let change = newton.towards(&solver, &products);
        (predicted, change)
    }
}
