//! Newton's equations for the KKT conditions with relaxed complementarity, which both interior-point
//! methods solve: that of the subproblem, and the barrier method of the whole problem.

use super::model::Model;
use super::working_set::{Member, Side, WorkingSet};
use crate::kkt::{KktSolution, KktSolver, PENALTY};
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::{add_multiple, combine, dot, largest};

/// The relative correction that ends the refinement of a direction.
const REFINED: f64 = 1e-6;

/// The unknowns, or a change in them. Slacks and multipliers are by member of [`Inequalities`].
#[derive(Clone, Debug)]
pub(crate) struct Unknowns {
    pub d: Vec<f64>,
    /// By row. That of an inequality repeats its multiplier.
    pub y: Vec<f64>,
    pub slacks: Vec<f64>,
    pub multipliers: Vec<f64>,
}

impl Unknowns {
    pub(super) fn advance(&mut self, share: f64, change: &Self) {
        add_multiple(&mut self.d, share, &change.d);
        add_multiple(&mut self.y, share, &change.y);
        add_multiple(&mut self.slacks, share, &change.slacks);
        add_multiple(&mut self.multipliers, share, &change.multipliers);
    }

    /// The share of `change` at which the first slack or multiplier reaches 0, or 1 if that is less.
    pub(super) fn room(&self, change: &Self) -> f64 {
        let slacks = room(&self.slacks, &change.slacks, 1.0);
        slacks.min(room(&self.multipliers, &change.multipliers, 1.0))
    }

    pub fn gap(&self) -> f64 {
        dot(&self.slacks, &self.multipliers)
    }
}

/// The largest share of `changes`, up to 1, that takes no more than the share `most` off any value.
pub(crate) fn room(values: &[f64], changes: &[f64], most: f64) -> f64 {
    let losses = values
        .iter()
        .zip(changes)
        .map(|(value, change)| -change / value);
    1.0 / (largest(losses) / most).max(1.0)
}

/// All that has a slack: the finite bounds of the variables that are not fixed, and the inequalities.
#[derive(Clone, Debug)]
pub(crate) struct Inequalities {
    pub members: Vec<Member>,
    /// The equalities and the variables with equal bounds, which always hold.
    pub permanent: WorkingSet,
}

impl Inequalities {
    pub fn new(bounds: &enlsip_core::Bounds, equalities: usize, rows: usize) -> Self {
        let (mut members, count) = (Vec::new(), bounds.lower().len());
        for (side, limits) in [(Side::Lower, bounds.lower()), (Side::Upper, bounds.upper())] {
            let bounded = (0..count).filter(|&j| limits[j].is_finite() && !bounds.is_fixed(j));
            members.extend(bounded.map(|j| Member::Bound(j, side)));
        }
        members.extend((equalities..rows).map(Member::Row));
        let side = |j| {
            if bounds.is_fixed(j) {
                Side::Lower
            } else {
                Side::Free
            }
        };
        let permanent = WorkingSet {
            sides: (0..count).map(side).collect(),
            active: (0..rows).map(|row| row < equalities).collect(),
        };
        Self { members, permanent }
    }

    /// The working set in which the members hold whose positions pass this test.
    pub fn working_set(&self, holds: impl Fn(usize) -> bool) -> WorkingSet {
        let mut set = self.permanent.clone();
        (0..self.members.len())
            .filter(|&k| holds(k))
            .for_each(|k| set.add(self.members[k]));
        set
    }
}

/// Newton's equations at a point, with the slacks and the bounds' multipliers eliminated. A bound
/// then adds multiplier/slack to its variable's diagonal, and an inequality is a row that is the
/// lighter the larger slack/multiplier is.
pub(crate) struct Newton<'a> {
    model: &'a Model<'a>,
    inequalities: &'a Inequalities,
    point: &'a Unknowns,
    /// What the bounds add to the diagonal.
    stiffness: Vec<f64>,
    weights: Vec<f64>,
    softness: f64,
    /// The model's rows times the `weights`.
    pub rows: Jacobian,
    /// −g − B·d + Aᵀy.
    right_side: Vec<f64>,
}

impl<'a> Newton<'a> {
    /// `gradient` is that of the model at the point: g + B·d. Each row may be violated by
    /// `softness` times its multiplier.
    pub fn new(
        model: &'a Model<'a>,
        inequalities: &'a Inequalities,
        point: &'a Unknowns,
        gradient: &[f64],
        softness: f64,
    ) -> Self {
        let (mut stiffness, mut weights) = (
            vec![0.0; point.d.len()],
            vec![(1.0 / (PENALTY * softness)).sqrt(); point.y.len()],
        );
        for (k, &member) in inequalities.members.iter().enumerate() {
            let ratio = point.multipliers[k] / point.slacks[k];
            match member {
                Member::Bound(j, _) => stiffness[j] += ratio,
                Member::Row(row) => {
                    weights[row] = (1.0 / (PENALTY * (softness + 1.0 / ratio))).sqrt()
                }
            }
        }
        let mut right_side: Vec<f64> = gradient.iter().map(|g| -g).collect();
        model.rows.add_transposed(&mut right_side, 1.0, &point.y);
        Self {
            rows: model.rows.scaled(&weights, &vec![1.0; right_side.len()]),
            model,
            inequalities,
            point,
            stiffness,
            softness,
            weights,
            right_side,
        }
    }

    /// Factorises the equations with this `diagonal` added. The `solver` must have these [`rows`](Self::rows).
    pub fn factorise(&self, solver: &mut KktSolver<'_>, diagonal: &[f64]) {
        self.model.problem.ledger.work.borrow_mut().refactorisations += 1;
        let diagonal = combine(diagonal, &self.stiffness, |a, b| a + b);
        let rows: Vec<usize> = (0..self.weights.len()).collect();
        solver.rebuild(diagonal, &self.inequalities.permanent.fixed(), &rows);
    }

    /// The change that brings each slack times its multiplier to its element of `products`.
    pub fn towards(&self, solver: &KktSolver<'_>, products: &[f64]) -> Unknowns {
        let (model, members, point) = (self.model, &self.inequalities.members, self.point);
        let mut right_side = self.right_side.clone();
        let softness = self.softness;
        let mut targets = combine(&model.linearised(&point.d), &point.y, |c, y| {
            -c - y * softness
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
        let KktSolution { d, y } = solver.solve(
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

pub(super) fn is_refined(correction: f64, length: f64) -> bool {
    correction <= REFINED * length
}
