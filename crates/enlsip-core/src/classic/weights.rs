//! The penalty weights of the merit function (`step.md` §1–§3, `WEIGHT`).

use super::arithmetic::{
    largest_magnitude, max, min, norm, normalise, restore, square, sum, unless,
};
use super::{Options, Sizes, WeightNorm};

/// Every record starts with this value, which also caps an automatic first weight.
const FIRST_WEIGHT: f64 = 0.1;
/// The least automatic first weight.
const LEAST_FIRST_WEIGHT: f64 = 0.01;
/// The weights should put the minimiser of the linearised merit function this close to α = 1.
const UNIT_STEP_MARGIN: f64 = 0.25;
/// The number of values in a constraint's record.
const RECORD_LENGTH: usize = 4;

/// The weights and their history, by constraint.
#[derive(Clone, Debug)]
pub(super) struct Weights {
    pub values: Vec<f64>,
    /// The largest values entered for each constraint, in descending order.
    pub records: Vec<[f64; RECORD_LENGTH]>,
}

/// The constraints' share of the merit function at α = 0, under the new weights.
pub(super) struct PenaltyTerms {
    /// Π = Σ w·c².
    pub value: f64,
    /// Ψ = Σ w·a·c, with a = Ap.
    pub slope: f64,
    /// Φ = Σ w·a².
    pub curvature: f64,
}

/// The working constraints along a direction.
pub(super) struct Along<'a> {
    pub members: &'a [usize],
    /// All of c. It is left with the rounding errors of a round trip.
    pub constraints: &'a mut [f64],
    /// Ap, likewise.
    pub slopes: &'a mut [f64],
    /// ω_A.
    pub dimension: usize,
}

/// The same, while c and Ap are normalised.
struct Normalised<'a> {
    along: Along<'a>,
    /// s_a.
    slope_scale: f64,
    /// s_c.
    value_scale: f64,
}

impl Normalised<'_> {
    /// (constraint, a, c) by position.
    fn rows(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        let along = &self.along;
        let rows = along.members.iter().zip(along.slopes.iter());
        rows.map(|(&index, &slope)| (index, slope, along.constraints[index]))
    }

    /// The sums over the first `count` positions.
    fn terms(&self, weights: &[f64], count: usize) -> PenaltyTerms {
        let rows = || self.rows().take(count).map(|(i, a, c)| (weights[i], a, c));
        let (slope_scale, value_scale) = (self.slope_scale, self.value_scale);
        PenaltyTerms {
            value: value_scale * value_scale * sum(rows().map(|(w, _, c)| w * square(c))),
            slope: slope_scale * value_scale * sum(rows().map(|(w, a, c)| w * a * c)),
            curvature: slope_scale * slope_scale * sum(rows().map(|(w, a, _)| w * square(a))),
        }
    }
}

impl Weights {
    pub fn new(constraints: &[f64], sizes: Sizes, options: &Options) -> Self {
        let mut given = options.initial_weights.iter().cycle();
        let mut values: Vec<f64> = (constraints.iter())
            .map(|value| match given.next() {
                Some(&weight) if weight > 0.0 => weight,
                _ => min(value.abs() + LEAST_FIRST_WEIGHT, FIRST_WEIGHT),
            })
            .collect();
        if options.weight_norm_for(sizes.parameters) == WeightNorm::Maximum {
            let mean = sum(values.iter().copied()) / values.len() as f64;
            values.fill(mean);
        }
        Self {
            records: vec![[FIRST_WEIGHT; RECORD_LENGTH]; values.len()],
            values,
        }
    }

    /// Makes the direction one of descent with a step length near 1, given B = ‖Jp‖² and C = rᵀJp.
    pub fn update(
        &mut self,
        weight_norm: WeightNorm,
        along: Along<'_>,
        (curvature, slope): (f64, f64),
    ) -> PenaltyTerms {
        let (dimension, count) = (along.dimension, along.members.len());
        let slope_scale = norm(&along.slopes[..dimension]);
        let used = along.members[..dimension].iter();
        let value_scale = largest_magnitude(used.map(|&index| along.constraints[index]));
        normalise(&mut along.slopes[..dimension], slope_scale);
        normalise(along.constraints, value_scale);
        let scaled = Normalised {
            along,
            slope_scale,
            value_scale,
        };
        let old = scaled.terms(&self.values, dimension);
        restore(&mut scaled.along.slopes[..dimension], slope_scale);
        normalise(scaled.along.slopes, slope_scale);

        let target = (-slope - curvature).abs() / UNIT_STEP_MARGIN - curvature;
        match weight_norm {
            _ if count == 0 => {}
            WeightNorm::Euclidean => self.update_euclidean(&scaled, target),
            WeightNorm::Maximum => {
                let total = old.curvature + curvature;
                let minimiser = (-old.slope - slope) / total;
                let near_one = total == 0.0 || (minimiser - 1.0).abs() <= UNIT_STEP_MARGIN;
                let needed = if near_one {
                    0.0
                } else {
                    target / square(slope_scale)
                };
                self.update_maximum(scaled.along.members, needed);
            }
        }

        let terms = scaled.terms(&self.values, count);
        restore(scaled.along.slopes, slope_scale);
        restore(scaled.along.constraints, value_scale);
        terms
    }

    /// `MAXNRM`. The record of the first constraint serves them all.
    fn update_maximum(&mut self, members: &[usize], needed: f64) {
        let old = self.values[members[0]];
        let weight = max(needed, self.base(0));
        for &member in members {
            self.values[member] = weight;
        }
        if unless(needed <= old) {
            self.enter(0, needed);
        }
    }

    /// `EUCNRM`.
    fn update_euclidean(&mut self, scaled: &Normalised<'_>, target: f64) {
        for index in 0..self.values.len() {
            self.values[index] = self.base(index);
        }
        let members = scaled.along.members;
        let (s_a, s_c) = (scaled.slope_scale, scaled.value_scale);
        let too_small = scaled.terms(&self.values, members.len()).curvature < target;
        let rows = scaled.rows();
        match (too_small, scaled.along.dimension == members.len()) {
            (false, true) => {}
            (false, false) => {
                let rows = rows.map(|(i, a, c)| (i, a * s_a * (a * s_a + s_c * c)));
                self.raise_once(rows, 0.0);
            }
            (true, false) => self.raise_once(rows.map(|(i, a, c)| (i, -a * c * s_a * s_c)), target),
            (true, true) => {
                let free = rows.map(|(i, a, _)| (i, square(a) * s_a * s_a)).collect();
                self.raise(free, target, true);
            }
        }
        for &member in members {
            self.enter(member, self.values[member]);
        }
    }

    /// One pass over the positive coefficients; the others stay at their base weights.
    fn raise_once(&mut self, coefficients: impl Iterator<Item = (usize, f64)>, mut target: f64) {
        let mut free = Vec::new();
        for (index, coefficient) in coefficients {
            if coefficient <= 0.0 {
                target -= coefficient * self.values[index];
            } else {
                free.push((index, coefficient));
            }
        }
        self.raise(free, target, false);
    }

    /// Seeks the shortest w above the base weights with Σ y·w = `target`, over the pairs
    /// (constraint, y) in `free` (`EUCMOD`). Each pass sees only those that are still free.
    fn raise(&mut self, mut free: Vec<(usize, f64)>, mut target: f64, repeat: bool) {
        let scale = norm(&free.iter().map(|&(_, y)| y).collect::<Vec<_>>());
        if scale != 0.0 {
            free.iter_mut().for_each(|(_, y)| *y /= scale);
        }
        let mut squares = square(scale);
        loop {
            let factor = if squares == 0.0 {
                1.0
            } else {
                target / squares
            };
            let (before, mut settled) = (free.len(), 0.0);
            free.retain(|&(index, y)| {
                let weight = factor * y * scale;
                let below_base = weight < self.base(index);
                if below_base {
                    settled += self.values[index] * y * scale;
                } else {
                    self.values[index] = weight;
                }
                !below_base
            });
            if !repeat || free.is_empty() || free.len() == before {
                return;
            }
            target -= settled;
            squares = sum(free.iter().map(|&(_, y)| square(y))) * scale * scale;
        }
    }

    fn base(&self, index: usize) -> f64 {
        self.records[index][RECORD_LENGTH - 1]
    }

    fn enter(&mut self, index: usize, weight: f64) {
        let record = &mut self.records[index];
        if let Some(place) = record.iter().position(|&value| unless(weight <= value)) {
            record[place..].rotate_right(1);
            record[place] = weight;
        }
    }
}
