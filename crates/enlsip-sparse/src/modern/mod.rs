//! The modern method: a trust-region SQP on the Gauss-Newton model, with second derivatives where
//! they pay. `docs/modern-method.md` describes it, and gives the notation used here.
//!
//! Begin with `iteration`, which is the loop of one *local solve*. It calls on the parts that
//! `state` holds, each in a file of its name. `search` runs local solves until `restarts` asks for no
//! more, and `solve` runs one search, or one for each of the independent `parts`.
//!
//! To add a remedy, name it in `parallel/remedies.rs` and guard its code with that name.

mod barrier;
mod certificate;
mod confirmation;
mod current;
mod derived;
mod doubts;
mod entries;
#[cfg(test)]
mod fixture;
mod hessian;
mod history;
mod iteration;
mod merit;
mod options;
mod parked;
mod parts;
mod perturbation;
mod plateau;
mod progress;
mod region;
mod restarts;
mod review;
mod saddle;
mod scaling;
mod search;
mod separable;
mod solve;
mod starts;
mod state;
mod steps;
mod stopping;
mod termination;
#[cfg(test)]
mod tests;
mod vanishing;
mod watchdog;

pub use crate::linearise::Factorisation;
pub use crate::parallel::remedies::REMEDIES;
pub use doubts::doubts;
pub use options::{Options, SearchEffort};
pub use solve::{improves_on, solve};
