//! All that one iteration hands to the next (`README.md` §3).

use super::arithmetic::{max, norm, square};
use super::backend::Leftovers;
use super::weights::Weights;
use super::working_set::WorkingSet;
use super::{Options, Sizes};

/// ENLSIP's own counts of evaluations (`README.md` §5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// N_f, `FUNCEV`: evaluations of the residuals.
    pub functions: usize,
    /// N_J, `JACEV`: Jacobians.
    pub jacobians: usize,
    /// N_H, `SECEV`: the part of N_f spent on curvature.
    pub curvature: usize,
    /// N_L, `LINEV`: the part of N_f spent on steps.
    pub steps: usize,
}

/// The three ways to compute a direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    GaussNewton,
    Subspace,
    Newton,
}

/// How a step went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Normal,
    Stalled,
    NoDescent,
}

/// (ω_A, ω_J) as recorded. Newton steps and restarts make them negative, which acts as 0 (Q5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Dimensions {
    pub constraints: isize,
    pub residuals: isize,
}

impl Dimensions {
    pub fn new(constraints: usize, residuals: usize) -> Self {
        Self {
            constraints: constraints as isize,
            residuals: residuals as isize,
        }
    }

    /// The dimensions as they act.
    pub fn effective(self) -> [usize; 2] {
        [self.constraints, self.residuals].map(|dimension| dimension.max(0) as usize)
    }
}

/// The latest committed step: the values that the pages mark with ⁻.
#[derive(Clone, Copy, Debug)]
pub(super) struct Previous {
    pub method: Method,
    pub step_length: f64,
    /// t⁻.
    pub working_count: usize,
    /// β⁻.
    pub progress: f64,
    /// ‖b₁‖⁻.
    pub constraint_size: f64,
    /// ‖d₁‖⁻.
    pub reducible_size: f64,
    /// S_r where the step began.
    pub sum_of_squares: f64,
    /// S_c where the step began.
    pub constraint_squares: f64,
}

/// The state of a run, apart from r, which is the back end's.
#[derive(Clone, Debug)]
pub(super) struct State {
    pub x: Vec<f64>,
    /// The largest |xⱼ| so far. Only the check of the end point reads it.
    pub reach: Vec<f64>,
    pub constraints: Vec<f64>,
    pub working_set: WorkingSet,
    pub weights: Weights,
    /// k.
    pub iteration: usize,
    pub counters: Counters,
    /// S_r, which a stalled step leaves stale (Q6).
    pub sum_of_squares: f64,
    pub previous: Previous,
    /// kind⁻⁻.
    pub older_method: Method,
    /// α⁻⁻.
    pub older_step_length: f64,
    pub last_dimensions: Dimensions,
    pub fallback_dimensions: Dimensions,
    pub best_reduction: f64,
    pub last_resort: bool,
    pub predicted_reduction: f64,
    pub actual_reduction: f64,
    /// Δx.
    pub displacement: f64,
    /// Π.
    pub penalty: f64,
    /// ‖d‖°.
    pub residual_size: f64,
    pub outcome: Outcome,
    /// A constraint has joined the working set since the latest step.
    pub added: bool,
    /// χ: subspace directions and restarts at this point, or Newton steps in a row.
    pub detours: usize,
    /// E: iterations for which Newton's method stays barred.
    pub embargo: usize,
    pub leftovers: Leftovers,
}

impl State {
    /// The state at the start, where r has the given norm.
    pub fn new(
        x: &[f64],
        constraints: Vec<f64>,
        residual_norm: f64,
        sizes: Sizes,
        options: &Options,
    ) -> Self {
        let working_set = WorkingSet::new(&constraints, sizes.equalities);
        let working_count = working_set.len();
        let free = sizes.parameters.saturating_sub(working_count);
        let sum_of_squares = square(residual_norm);
        Self {
            x: x.to_vec(),
            reach: x.iter().map(|x| x.abs()).collect(),
            weights: Weights::new(&constraints, sizes, options),
            iteration: 0,
            counters: Counters {
                functions: 1,
                ..Counters::default()
            },
            sum_of_squares,
            previous: Previous {
                method: Method::GaussNewton,
                step_length: 1.0,
                working_count,
                progress: 0.0,
                constraint_size: 0.0,
                reducible_size: 0.0,
                sum_of_squares,
                constraint_squares: working_set.sum_of_squares(&constraints),
            },
            older_method: Method::GaussNewton,
            older_step_length: 1.0,
            last_dimensions: Dimensions::new(working_count, free),
            fallback_dimensions: Dimensions::default(),
            best_reduction: 0.0,
            last_resort: false,
            predicted_reduction: 0.0,
            actual_reduction: 0.0,
            displacement: norm(x) * 2.0 * options.step_tolerance,
            penalty: 0.0,
            residual_size: 0.0,
            outcome: Outcome::Normal,
            added: false,
            detours: 0,
            embargo: 0,
            leftovers: Leftovers {
                scratch: vec![0.0; x.len()],
                ..Leftovers::default()
            },
            working_set,
            constraints,
        }
    }

    pub fn move_to(&mut self, x: Vec<f64>, constraints: Vec<f64>) {
        for (reach, x) in self.reach.iter_mut().zip(&x) {
            *reach = max(*reach, x.abs());
        }
        self.x = x;
        self.constraints = constraints;
    }

    /// t − t⁻.
    pub fn working_growth(&self) -> isize {
        self.working_set.len() as isize - self.previous.working_count as isize
    }
}
