//! The factor that gives C, and the variances that follow from it.
//!
//! Selected inversion gives all variances at once, but its rounding errors grow with the square of
//! the condition number, and it includes the regularisation and the finite ρ. A variance that it
//! leaves in doubt is computed as cᵀMc, where c = C·g takes a solve. That has none of these faults.

use enlsip_core::ParameterState;

use super::freedom::Freedom;
use crate::kkt::{Inverse, Operators, Selection};
use crate::linearise::{Pass, Point};
use crate::problem::jacobian::Jacobian;
use crate::problem::vector::add_multiple;
use crate::{Gradients, LANES, Lanes, Problem};

/// A variance whose relative error may be larger than this is not reported.
pub(super) const ACCEPTED_ERROR: f64 = 2e-4;
/// The values that solves may read to do better than that: some ten seconds' worth.
const MOST_WORK: f64 = 2e10;
/// The relative error that is sought where it takes no more than [`LITTLE_WORK`].
pub(super) const SOUGHT_ERROR: f64 = 1e-8;
const LITTLE_WORK: f64 = 2e7;
/// What a solve costs for each variable, in values of the factor.
const WORK_PER_VARIABLE: usize = 20;
/// A function is determined if its terms along a null direction cancel to this share of their sizes.
const CANCELLED: f64 = 1e-6;
/// The iteration that subtracts from H ends at this relative change, or fails after so many steps.
const SETTLED: f64 = 1e-8;
const MOST_STEPS: usize = 200;

/// What a route has found out in factorising H on the free directions.
pub(super) struct Findings {
    pub freedom: Freedom,
    pub scales: Vec<f64>,
    /// The constraints, scaled as they were factorised.
    pub rows: Jacobian,
    /// The rank of J on the free directions.
    pub rank: usize,
    /// An arbitrary combination of the null directions within the factor; empty if there is none.
    pub drift: Vec<f64>,
    /// What has been selected from C.
    pub selection: Selection,
}

pub(super) struct Reduced<'a> {
    pub problem: &'a Problem<'a>,
    pub point: &'a Point,
    pub found: Findings,
    pub inverse: &'a mut dyn Inverse,
    /// A part of H that counts negatively, and that the factor lacks.
    pub subtrahend: Option<&'a Pass>,
}

/// Variances by parameter and by function. One that cannot be computed reliably is NaN.
pub(super) struct Variances {
    pub parameters: Vec<f64>,
    pub functions: Vec<f64>,
}

/// Whether `count` solves with a factor of this `size` and so many `variables` take reasonable time.
pub(super) fn is_affordable(count: usize, size: usize, variables: usize) -> bool {
    work(count, size, variables) <= MOST_WORK
}

fn work(count: usize, size: usize, variables: usize) -> f64 {
    count as f64 * (size + WORK_PER_VARIABLE * variables) as f64
}

/// Whether a `value` with this `error` is not known to this relative `tolerance`.
pub(super) fn is_doubtful(value: f64, error: f64, tolerance: f64) -> bool {
    !(0.0..=tolerance * value).contains(&error)
}

impl Reduced<'_> {
    fn parts(&mut self) -> (Operators<'_>, &mut dyn Inverse) {
        let Findings { scales, rows, .. } = &self.found;
        (
            Operators::new(self.problem, &self.point.fit.normal, scales, rows),
            self.inverse,
        )
    }

    /// C times a block. It is NaN if the subtrahend leaves no positive definite matrix.
    pub fn times(&mut self, block: &[Lanes]) -> Vec<Lanes> {
        let (problem, subtrahend, bread) = (self.problem, self.subtrahend, &self.point.fit);
        let (at, inverse) = self.parts();
        let mut sum = inverse.times(at, block);
        let Some(subtrahend) = subtrahend else {
            return sum;
        };
        let energies = |block: &[Lanes]| products(block, &problem.normal_times_block(bread, block));
        let (first, mut term) = (energies(&sum), sum.clone());
        for _ in 0..MOST_STEPS {
            term = inverse.times(at, &problem.normal_times_block(subtrahend, &term));
            (sum.iter_mut().zip(&term))
                .for_each(|(sum, term)| add_multiple(&mut sum.0, 1.0, &term.0));
            let mut sizes = energies(&term).into_iter().zip(first);
            if sizes.all(|(last, first)| last <= SETTLED * SETTLED * first.abs()) {
                return sum;
            }
        }
        vec![Lanes([f64::NAN; LANES]); sum.len()]
    }

    /// C·M·C times a block, where M is the JᵀJ of `meat`.
    pub fn sandwich_times(&mut self, meat: &Pass, block: &[Lanes]) -> Vec<Lanes> {
        let image = self.times(block);
        self.times(&self.problem.normal_times_block(meat, &image))
    }

    /// Whether a function has one value at all minima.
    pub fn is_determined(&self, gradient: impl Iterator<Item = (usize, f64)>) -> bool {
        let Findings { freedom, drift, .. } = &self.found;
        let (mut sum, mut size) = (0.0, 0.0);
        for (j, value) in
            gradient.filter(|&(j, _)| freedom.states[j] == ParameterState::Undetermined)
        {
            if freedom.held[j] {
                return false;
            }
            sum += value * drift[j];
            size += (value * drift[j]).abs();
        }
        f64::abs(sum) <= CANCELLED * size
    }

    /// The variances for residuals of variance 1. The selection must have been made for `gradients`.
    /// If `is_patient`, functions get their solves however many they are.
    pub fn classic(&mut self, gradients: &Gradients, is_patient: bool) -> Variances {
        let selection = std::mem::take(&mut self.found.selection);
        self.complete(selection, &self.point.fit, gradients, is_patient)
    }

    /// The variances in C·M·C, where M is the JᵀJ of `meat`.
    pub fn sandwich(&mut self, meat: &Pass, gradients: &Gradients, is_patient: bool) -> Variances {
        let (at, inverse) = self.parts();
        let mut selection = inverse.select_sandwich(at, meat, gradients);
        // The recurrences magnify rounding as they do for C.
        let classic = &self.found.selection;
        for (j, error) in selection.errors.iter_mut().enumerate() {
            if !self.found.freedom.held[j] {
                *error += (selection.diagonal[j] * classic.errors[j] / classic.diagonal[j]).abs();
            }
        }
        if self.subtrahend.is_some() || !self.agrees_with_solves(&selection, meat) {
            selection.errors.fill(f64::INFINITY);
        }
        self.complete(selection, meat, gradients, is_patient)
    }

    /// An error on the way up the tree spreads to all variances, so that a few of them show it.
    fn agrees_with_solves(&mut self, selection: &Selection, meat: &Pass) -> bool {
        let Selection {
            diagonal, errors, ..
        } = selection;
        let is_sure = |&j: &usize| !is_doubtful(diagonal[j], errors[j], ACCEPTED_ERROR);
        let sure: Vec<usize> = self.estimated().filter(is_sure).collect();
        let sample = Vec::from_iter(
            sure.iter()
                .copied()
                .step_by(sure.len().div_ceil(LANES).max(1)),
        );
        let solved = self.by_solves(&sample, meat, |j, entry| entry(j, 1.0));
        let agrees = |(&j, exact): (&usize, f64)| {
            !is_doubtful(exact, (diagonal[j] - exact).abs(), 2.0 * ACCEPTED_ERROR)
        };
        sample.iter().zip(solved).all(agrees)
    }

    /// The parameters that get their variances from the factor.
    fn estimated(&self) -> impl Iterator<Item = usize> {
        let Freedom { states, held, .. } = &self.found.freedom;
        (0..held.len()).filter(|&j| !held[j] && states[j] == ParameterState::Free)
    }

    fn complete(
        &mut self,
        selection: Selection,
        meat: &Pass,
        gradients: &Gradients,
        is_patient: bool,
    ) -> Variances {
        let Selection {
            mut diagonal,
            errors,
            mut forms,
        } = selection;
        let bound = |function| {
            let terms = gradients
                .row(function)
                .map(|(j, value)| value.abs() * errors[j].sqrt());
            terms.sum::<f64>().powi(2)
        };
        let bounds: Vec<f64> = (0..forms.len()).map(bound).collect();
        let estimated: Vec<usize> = self.estimated().collect();
        let chosen = self.choose(&estimated, &mut diagonal, &errors, false);
        for (&j, variance) in chosen
            .iter()
            .zip(self.by_solves(&chosen, meat, |j, entry| entry(j, 1.0)))
        {
            diagonal[j] = variance;
        }
        let determined =
            Vec::from_iter((0..forms.len()).filter(|&it| self.is_determined(gradients.row(it))));
        let chosen = self.choose(&determined, &mut forms, &bounds, is_patient);
        let solved = self.by_solves(&chosen, meat, |function, entry| {
            gradients
                .row(function)
                .for_each(|(j, value)| entry(j, value));
        });
        (chosen.iter().zip(solved)).for_each(|(&function, variance)| forms[function] = variance);
        Variances {
            parameters: diagonal,
            functions: forms,
        }
    }

    /// Those of the `candidates` that are to get solves. If too many are in doubt for that, their
    /// `values` become NaN instead.
    fn choose(
        &mut self,
        candidates: &[usize],
        values: &mut [f64],
        errors: &[f64],
        is_patient: bool,
    ) -> Vec<usize> {
        let (at, inverse) = self.parts();
        let (size, variables) = (inverse.size(at), at.scales.len());
        let [sought, needed] = [SOUGHT_ERROR, ACCEPTED_ERROR].map(|tolerance| {
            let is_chosen = |&k: &usize| is_doubtful(values[k], errors[k], tolerance);
            Vec::from_iter(candidates.iter().copied().filter(is_chosen))
        });
        if work(sought.len(), size, variables) <= LITTLE_WORK {
            return sought;
        }
        if is_patient || is_affordable(needed.len(), size, variables) {
            return needed;
        }
        needed.iter().for_each(|&k| values[k] = f64::NAN);
        Vec::new()
    }

    /// The variance of each of some `items`. `gradient` tells the entries of one.
    fn by_solves(
        &mut self,
        items: &[usize],
        meat: &Pass,
        gradient: impl Fn(usize, &mut dyn FnMut(usize, f64)),
    ) -> Vec<f64> {
        let mut variances = Vec::with_capacity(items.len());
        for items in items.chunks(LANES) {
            let mut block = vec![Lanes::ZERO; self.point.x.len()];
            for (lane, &item) in items.iter().enumerate() {
                gradient(item, &mut |j, value| block[j].0[lane] += value);
            }
            let image = self.times(&block);
            let found = products(&image, &self.problem.normal_times_block(meat, &image));
            // Rounding may take a variance of 0 below it.
            variances.extend(found[..items.len()].iter().map(|it| it.abs()));
        }
        variances
    }
}

/// The dot product of two blocks, lane by lane.
fn products(first: &[Lanes], second: &[Lanes]) -> [f64; LANES] {
    let add = |sums: [f64; LANES], (a, b): (&Lanes, &Lanes)| {
        std::array::from_fn(|lane| sums[lane] + a.0[lane] * b.0[lane])
    };
    first.iter().zip(second).fold([0.0; LANES], add)
}
