//! The KKT system of one working set:
//!
//! B·d − Aᵀy = a,  A·d + y/ρ = b,
//!
//! with B = JᵀJ + a diagonal, and perhaps + S, over the variables that are not fixed and the rows that are active.
//! The finite ρ keeps the system regular, so dependent or inconsistent constraints do no harm.
//!
//! A [`KktSystem`] factorises and solves it once; a [`KktSolver`] adds iterative refinement.
//! Vectors are scaled, and indexed by parameter or by constraint.

mod augmented;
mod conjugate;
#[cfg(test)]
mod dense;
mod inverse;
mod solver;
pub mod stages;
pub mod symmetric;
mod system;
mod systems;
#[cfg(test)]
mod tests;
mod triangular;

pub(crate) use augmented::AugmentedSystem;
pub(crate) use conjugate::{Effort, NegativeCurvature, conjugate_gradients};
pub(crate) use inverse::{Inverse, Selection};
pub(crate) use solver::{KktSolver, MOST_ROUNDS};
pub(crate) use system::{KktSolution, KktSystem, Operators, PENALTY, RotatedRhs};
pub(crate) use systems::Systems;
pub(crate) use triangular::TriangularSystem;
