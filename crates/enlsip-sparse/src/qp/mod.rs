//! The subproblem of an iteration: a quadratic model in scaled variables, minimised within the
//! bounds and the linearised constraints.
//!
//! From the outside in: `damping` searches for the λ that fits the trust region; for each λ,
//! `subproblem` searches for the working set; for each working set, `minimiser` solves the KKT system.
//! Near kinks, `piecewise` runs all that for one smooth piece after another.

mod damping;
mod interior;
mod minimiser;
mod model;
mod multipliers;
mod piecewise;
pub(crate) mod primal_dual;
mod second_order;
mod subproblem;
mod working_set;

pub(crate) use damping::{NoStep, fit_radius, with_damping};
pub(crate) use minimiser::negative_curvature;
pub(crate) use model::{
    CHOLESKY_REGULARISATION, LDL_REGULARISATIONS, Model, QR_REGULARISATIONS, Scales, Step,
};
pub(crate) use multipliers::first_order_multipliers;
pub(crate) use piecewise::{is_obstacle, step_among_kinks};
pub(crate) use second_order::{SecantPair, SecondOrder};
pub(crate) use subproblem::SMALL_GRADIENT;
pub(crate) use working_set::{Member, Side, WorkingSet};
