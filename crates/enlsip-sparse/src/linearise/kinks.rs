//! A pass that finds the kinks near a point. Rows that bend at one place, such as all readings at one
//! temperature, are merged into one kink, because only the sum of their jumps matters.

use std::cmp::Ordering;

use enlsip_core::Bounds;

use super::problem::Problem;
use crate::parallel::team::{Message, concatenate, timed};
use crate::problem::vector::{largest, norm_of};
use crate::{KinkRows, LANES, Order, Shard};

/// A kink is near if this multiple of the step could reach it, with each parameter going either way.
const REACH: f64 = 2.0;
/// The point rests on a kink whose switching function is below this share of its terms, or whose
/// scaled distance is below this share of ‖r‖.
const RESTING: f64 = 1e-12;
/// A scaled element of a normal below this share of the largest is rounding error.
const NEGLIGIBLE: f64 = 1e-9;
/// Normals are compared without this many of their last bits, which differ by rounding.
const NOISY_BITS: u32 = 16;
/// The nearest kinks that are kept for each parameter, of those that depend on it alone.
const MOST_BY_PARAMETER: usize = 16;
/// Of the kinks in several parameters, this many that the point rests on are kept, and this many others.
const MOST_OBLIQUE: [usize; 2] = [1000, 64];

/// The surface s = 0, across which the gradients of f and of some constraints jump by multiples of ∇s.
#[derive(Clone, Debug)]
pub(crate) struct Kink {
    /// ∇s, ascending by parameter and without the fixed ones. Its first element is 1.
    pub normal: Vec<(usize, f64)>,
    /// s at the point.
    pub switch: f64,
    /// The point rests on the kink if |s| is at most this.
    pub tolerance: f64,
    /// The scaled distance from the point.
    distance: f64,
    pub objective: Jump,
    /// By row, which may repeat.
    pub constraints: Vec<(usize, Jump)>,
}

/// How a gradient changes from s < 0 to s > 0, as a multiple of ∇s.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Jump {
    pub whole: f64,
    /// The part of it that the point's own derivatives hold. On the kink, that may differ from row to row.
    pub included: f64,
}

/// The element of the Lagrangian's generalised gradient (Clarke 1983) that a subproblem has chosen.
#[derive(Clone, Debug, Default)]
pub(crate) struct Subgradient {
    /// What it adds to the gradient that the point's own derivatives give.
    pub additions: Vec<(usize, f64)>,
    /// The parameters that a kink holds on their own.
    pub held: Vec<usize>,
}

impl Jump {
    /// What the gradient on one side has beyond the point's own.
    pub fn excess(self, is_above: bool) -> f64 {
        f64::from(is_above) * self.whole - self.included
    }
}

impl Kink {
    pub fn is_resting(&self) -> bool {
        self.switch.abs() <= self.tolerance
    }

    /// The parameter, if s depends on one alone.
    pub fn parameter(&self) -> Option<usize> {
        (self.normal.len() == 1).then(|| self.normal[0].0)
    }

    /// The jump of the Lagrangian with the multipliers `y`.
    pub fn lagrangian(&self, y: &[f64]) -> Jump {
        (self.constraints.iter()).fold(self.objective, |sum, &(row, jump)| Jump {
            whole: sum.whole - y[row] * jump.whole,
            included: sum.included - y[row] * jump.included,
        })
    }

    fn compare_normals(&self, other: &Self) -> Ordering {
        let key = |&(j, value): &(usize, f64)| {
            (j, (value.to_bits() + (1 << (NOISY_BITS - 1))) >> NOISY_BITS)
        };
        self.normal
            .iter()
            .map(key)
            .cmp(other.normal.iter().map(key))
    }
}

/// What decides whether a kink is near.
struct Survey<'a> {
    x: &'a [f64],
    end: &'a [f64],
    scales: &'a [f64],
    bounds: &'a Bounds,
    residual: f64,
}

impl Problem<'_> {
    /// The kinks at `x`, where ‖r‖ is `residual`, and those near the step from there to `end`.
    pub(crate) fn kinks_near(
        &self,
        x: &[f64],
        end: &[f64],
        scales: &[f64],
        residual: f64,
    ) -> Vec<Kink> {
        let bounds = self.bounds;
        let survey = Survey {
            x,
            end,
            scales,
            bounds,
            residual,
        };
        self.ledger.count_pass(Order::Jacobian);
        timed(&self.ledger.passes, || {
            let mut kinks = self.embedded(x, |whole| {
                self.reduce(
                    &self.shards,
                    |shard| survey.of_shard(shard, whole),
                    concatenate,
                )
            });
            self.constraints.visit_kinks(x, &mut |it| {
                if let Some(mut kink) = survey.kink(it.switch, it.jump, it.normal.iter().copied()) {
                    kink.constraints
                        .push((it.row, std::mem::take(&mut kink.objective)));
                    kinks.push(kink);
                }
            });
            nearest(merge(kinks))
        })
    }
}

impl Survey<'_> {
    /// `whole` is the point as the shard reads it.
    fn of_shard(&self, shard: &dyn Shard, whole: &[f64]) -> Vec<Kink> {
        let (mut kinks, mut columns) = (Vec::new(), Vec::new());
        shard.visit_kinks(whole, &mut |batch, rows: KinkRows<'_>| {
            shard.columns(batch, &mut columns);
            let depth = rows.switches.len();
            for (row, lane) in (0..depth).flat_map(|row| (0..LANES).map(move |lane| (row, lane))) {
                let normal = (rows.operands.iter().enumerate()).map(|(k, &operand)| {
                    (
                        columns[operand as usize][lane] as usize,
                        rows.normals[k * depth + row].0[lane],
                    )
                });
                kinks.extend(self.kink(
                    rows.switches[row].0[lane],
                    rows.jumps[row].0[lane],
                    normal,
                ));
            }
        });
        nearest(merge(kinks))
    }

    /// The kink jump·max(s, 0) as one of the objective, if it is near.
    #[inline]
    fn kink(
        &self,
        switch: f64,
        jump: f64,
        normal: impl Iterator<Item = (usize, f64)> + Clone,
    ) -> Option<Kink> {
        let sum = |size: &dyn Fn(usize) -> f64| {
            normal.clone().map(|(j, n)| n.abs() * size(j)).sum::<f64>()
        };
        let tolerance = RESTING * sum(&|j| self.x[j].abs() + self.residual / self.scales[j]);
        let reach = REACH * sum(&|j| (self.end[j] - self.x[j]).abs()) + tolerance;
        if !(switch.abs() <= reach && reach.is_finite() && jump.is_finite()) || jump == 0.0 {
            return None;
        }
        let normal = self.tidy(normal.collect());
        let first = normal.first()?.1;
        let whole = jump * first.abs();
        Some(Kink {
            switch: switch / first,
            tolerance: tolerance / first.abs(),
            distance: switch.abs() / norm_of(normal.iter().map(|&(j, n)| n / self.scales[j])),
            objective: Jump {
                whole,
                // Dividing s by a negative number exchanges its sides.
                included: whole * f64::from((switch >= 0.0) == (first > 0.0)),
            },
            constraints: Vec::new(),
            normal: normal.into_iter().map(|(j, n)| (j, n / first)).collect(),
        })
    }

    /// A normal in order, with each parameter once, and only those that matter.
    fn tidy(&self, mut normal: Vec<(usize, f64)>) -> Vec<(usize, f64)> {
        normal.retain(|&(j, _)| !self.bounds.is_fixed(j));
        normal.sort_by_key(|entry| entry.0);
        normal.dedup_by(|next, kept| {
            let is_same = next.0 == kept.0;
            kept.1 += if is_same { next.1 } else { 0.0 };
            is_same
        });
        let scaled = |&(j, n): &(usize, f64)| n.abs() / self.scales[j];
        let least = NEGLIGIBLE * largest(normal.iter().map(scaled));
        normal.retain(|entry| scaled(entry) > least);
        normal
    }
}

/// Makes one of all kinks that coincide.
fn merge(mut kinks: Vec<Kink>) -> Vec<Kink> {
    kinks.sort_by(|a, b| a.compare_normals(b).then(a.switch.total_cmp(&b.switch)));
    kinks.dedup_by(|next, kept| {
        let coincide = next.compare_normals(kept).is_eq()
            && (next.switch - kept.switch <= kept.tolerance
                || (next.is_resting() && kept.is_resting()));
        if coincide {
            kept.objective.whole += next.objective.whole;
            kept.objective.included += next.objective.included;
            kept.constraints.append(&mut next.constraints);
        }
        coincide
    });
    kinks
}

/// Keeps as many as a subproblem can afford, those in one parameter first.
fn nearest(mut kinks: Vec<Kink>) -> Vec<Kink> {
    let class = |kink: &Kink| kink.parameter().ok_or(!kink.is_resting());
    kinks.sort_by(|a, b| {
        class(a)
            .cmp(&class(b))
            .then(a.distance.total_cmp(&b.distance))
    });
    let (mut last, mut count) = (None, 0);
    kinks.retain(|kink| {
        let own = class(kink);
        count = if last.replace(own) == Some(own) {
            count + 1
        } else {
            1
        };
        count
            <= own.map_or_else(
                |is_off| MOST_OBLIQUE[usize::from(is_off)],
                |_| MOST_BY_PARAMETER,
            )
    });
    kinks
}

/// Only the kinks of residuals travel between ranks.
impl Message for Kink {
    fn write(&self, to: &mut Vec<f64>) {
        let Jump { whole, included } = self.objective;
        to.extend([self.switch, self.tolerance, self.distance, whole, included]);
        let normal: Vec<_> = self.normal.iter().map(|&(j, n)| (j as f64, n)).collect();
        normal.write(to);
    }

    fn read(from: &mut &[f64]) -> Self {
        let [switch, tolerance, distance, whole, included] =
            std::array::from_fn(|_| f64::read(from));
        let normal = Vec::<(f64, f64)>::read(from).into_iter();
        Self {
            normal: normal.map(|(j, n)| (j as usize, n)).collect(),
            switch,
            tolerance,
            distance,
            objective: Jump { whole, included },
            constraints: Vec::new(),
        }
    }
}
