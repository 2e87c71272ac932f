//! Finds the subproblem's working set by an interior-point method (Mehrotra 1992).
//!
//! Where equalities tie bounded variables together, as a differential equation ties states to
//! controls, holding all that a step violates leaves the equalities no way to be met, and an
//! active-set method needs rounds in proportion to the size. This takes some twenty factorisations
//! whatever the size, but cannot start warm.

use super::model::Model;
use super::working_set::{Member, Side, WorkingSet};
use crate::kkt::{KktSolution, KktSolver, PENALTY};
use crate::problem::vector::{add_multiple, all_finite, combine, dot, largest};

const MOST_STEPS: usize = 80;
/// The share of the way to a zero slack or multiplier that a step goes.
const TO_BOUNDARY: f64 = 0.995;
/// At this duality gap, relative to the model's terms, the working set is certain.
const SMALL_GAP: f64 = 1e-14;
/// At this gap the working set is trusted if it has stopped changing.
const FAIR_GAP: f64 = 1e-8;
/// The relative correction that ends the refinement of a direction.
const REFINED: f64 = 1e-6;

/// The unknowns, or a change in them. Slacks and multipliers are by side of a bound and by inequality.
#[derive(Clone)]
struct Unknowns {
    d: Vec<f64>,
    /// By row; an inequality's repeats its multiplier.
    y: Vec<f64>,
    slacks: Vec<f64>,
    multipliers: Vec<f64>,
}

impl Unknowns {
    fn advance(&mut self, share: f64, change: &Self) {
        add_multiple(&mut self.d, share, &change.d);
        add_multiple(&mut self.y, share, &change.y);
        add_multiple(&mut self.slacks, share, &change.slacks);
        add_multiple(&mut self.multipliers, share, &change.multipliers);
    }

    /// The share of `change` at which the first slack or multiplier reaches 0, or 1 if that is less.
    fn room(&self, change: &Self) -> f64 {
        let slacks = self.slacks.iter().zip(&change.slacks);
        let both = slacks.chain(self.multipliers.iter().zip(&change.multipliers));
        1.0 / largest(both.map(|(value, change)| -change / value)).max(1.0)
    }

    fn gap(&self) -> f64 {
        dot(&self.slacks, &self.multipliers)
    }
}

struct Interior<'a> {
    model: &'a Model<'a>,
    /// What B has beyond JᵀJ.
    diagonal: &'a [f64],
    members: Vec<Member>,
    /// The variables with equal bounds.
    fixed: Vec<bool>,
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
    let mut set = interior.permanent_set();
    let held = interior
        .members
        .iter()
        .zip(holds)
        .filter(|(_, holds)| *holds);
    held.for_each(|(&member, _)| set.add(member));
    Some(set)
}

impl<'a> Interior<'a> {
    fn new(model: &'a Model<'a>, diagonal: &'a [f64]) -> Self {
        let fixed: Vec<bool> = (0..diagonal.len())
            .map(|j| model.bounds.is_fixed(j))
            .collect();
        let sides = [(Side::Lower, &model.lower), (Side::Upper, &model.upper)];
        let mut members = Vec::new();
        for (side, limits) in sides {
            let bounded = (0..limits.len()).filter(|&j| limits[j].is_finite() && !fixed[j]);
            members.extend(bounded.map(|j| Member::Bound(j, side)));
        }
        let inequalities = model.problem.constraints.equalities()..model.values.len();
        members.extend(inequalities.map(Member::Row));
        Self {
            model,
            diagonal,
            members,
            fixed,
        }
    }

    /// The equalities and the variables with equal bounds.
    fn permanent_set(&self) -> WorkingSet {
        let side = |&fixed: &bool| if fixed { Side::Lower } else { Side::Free };
        let equalities = self.model.problem.constraints.equalities();
        WorkingSet {
            sides: self.fixed.iter().map(side).collect(),
            active: (0..self.model.values.len())
                .map(|row| row < equalities)
                .collect(),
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
        let rows: Vec<usize> = self.permanent_set().rows().collect();
        // As stiff as a column of J: without the members a step may be of any length.
        let diagonal: Vec<f64> = self.diagonal.iter().map(|b| b + 1.0).collect();
        let stiffness = diagonal.iter().copied().fold(f64::INFINITY, f64::min);
        system.rebuild(diagonal, &self.fixed, &rows);
        let [right_side, targets] =
            [&model.gradient, &model.values].map(|v| combine(v, v, |v, _| -v));
        let KktSolution { d, y } = system.solve(
            &right_side,
            &targets,
            vec![0.0; right_side.len()],
            is_refined,
        );
        let mut slacks: Vec<f64> = self.members.iter().map(|&it| model.slack(it, &d)).collect();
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
        for (member, &multiplier) in self.members.iter().zip(&point.multipliers) {
            if let Member::Row(row) = *member {
                point.y[row] = multiplier;
            }
        }
        point
    }

    /// Newton's direction to the solution, and the one to follow: it is corrected for the second
    /// order, and kept as near to the centre as the first one's room calls for.
    fn directions(&self, point: &Unknowns, system: &mut KktSolver<'_>) -> (Unknowns, Unknowns) {
        let model = self.model;
        model.problem.ledger.work.borrow_mut().refactorisations += 1;
        // A bound stiffens its variable. An inequality is a row that yields by slack/multiplier.
        let (mut diagonal, mut weights) = (self.diagonal.to_vec(), vec![1.0; point.y.len()]);
        for (k, &member) in self.members.iter().enumerate() {
            let stiffness = point.multipliers[k] / point.slacks[k];
            match member {
                Member::Bound(j, _) => diagonal[j] += stiffness,
                Member::Row(row) => weights[row] = (stiffness / (stiffness + PENALTY)).sqrt(),
            }
        }
        let mut right_side = combine(&model.gradient, &self.times(&point.d, system), |g, b| {
            -g - b
        });
        model.rows.add_transposed(&mut right_side, 1.0, &point.y);
        let rows = model.rows.scaled(&weights, &vec![1.0; right_side.len()]);
        let mut system = system.with_rows(&rows);
        system.rebuild(
            diagonal,
            &self.fixed,
            &(0..weights.len()).collect::<Vec<_>>(),
        );
        let newton = Newton {
            interior: self,
            point,
            system,
            weights,
            right_side,
        };

        let predicted = newton.towards(&vec![0.0; self.members.len()]);
        let mut reached = point.clone();
        reached.advance(point.room(&predicted), &predicted);
        let centre =
            (reached.gap() / point.gap()).powi(3) * point.gap() / self.members.len() as f64;
        let products = combine(&predicted.slacks, &predicted.multipliers, |s, z| {
            centre - s * z
        });
        let change = newton.towards(&products);
        (predicted, change)
    }
}

/// Newton's equations at a point, with the slacks and the bounds' multipliers eliminated.
struct Newton<'a> {
    interior: &'a Interior<'a>,
    point: &'a Unknowns,
    /// Its rows are the model's times the `weights`.
    system: KktSolver<'a>,
    weights: Vec<f64>,
    /// −g − B·d + Aᵀy.
    right_side: Vec<f64>,
}

impl Newton<'_> {
    /// The change that brings each slack times its multiplier to its element of `products`.
    fn towards(&self, products: &[f64]) -> Unknowns {
        let (Interior { model, members, .. }, point) = (self.interior, self.point);
        let mut right_side = self.right_side.clone();
        let mut targets = combine(&model.linearised(&point.d), &point.y, |c, y| {
            -c - y / PENALTY
        });
        let excess = |k: usize| model.slack(members[k], &point.d) - point.slacks[k];
        for (k, &member) in members.iter().enumerate() {
            let (slack, multiplier) = (point.slacks[k], point.multipliers[k]);
            match member {
                Member::Bound(j, side) => {
                    right_side[j] += side.inwards() * (products[k] - multiplier * excess(k)) / slack
                }
                Member::Row(row) => targets[row] += products[k] / multiplier,
            }
        }
        let targets = combine(&targets, &self.weights, |b, weight| b * weight);
        let KktSolution { d, y } = self.system.solve(
            &right_side,
            &targets,
            vec![0.0; right_side.len()],
            is_refined,
        );
        let y = combine(&y, &self.weights, |y, weight| y * weight);
        let change = |(k, &member): (usize, &Member)| {
            let (slack, multiplier) = (point.slacks[k], point.multipliers[k]);
            match member {
                Member::Bound(j, side) => {
                    let moved = side.inwards() * d[j] + excess(k);
                    (
                        moved,
                        (products[k] - multiplier * moved) / slack - multiplier,
                    )
                }
                Member::Row(row) => ((products[k] - slack * y[row]) / multiplier - slack, y[row]),
            }
        };
        let (slacks, multipliers) = members.iter().enumerate().map(change).unzip();
        Unknowns {
            d,
            y,
            slacks,
            multipliers,
        }
    }
}

fn is_refined(correction: f64, length: f64) -> bool {
    correction <= REFINED * length
}
