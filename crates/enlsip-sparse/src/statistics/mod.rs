//! What a solution says about the uncertainty of its parameters.
//!
//! Let H = JᵀJ, and let the columns of N span the directions that the active constraints and bounds
//! leave free. Every covariance is C·M·C, with C = N(NᵀHN)⁻¹Nᵀ. M is the covariance of the gradient
//! Jᵀr: it is σ²H for classic errors, and is estimated from the residuals for the others.
//!
//! | File | Its job |
//! |---|---|
//! | `freedom` | Which variables and constraints take part |
//! | `triangular`, `augmented` | A factor that gives C, with the rank, on each route |
//! | `reduced` | That factor, with solves for the variances that selected inversion leaves in doubt |
//! | `classic` | Classic errors from the solver's last pass |
//! | `clusters` | The clusters' summed scores |
//! | `piece` | All kinds of error for one independent part |
//! | `parts` | The division of the work among parts, threads and ranks |
//! | `assessment` | What the parts add up to |

mod assessment;
mod augmented;
mod classic;
mod clusters;
mod freedom;
mod parts;
mod piece;
mod reduced;
#[cfg(test)]
mod tests;
mod triangular;

pub use assessment::Assessment;
pub(crate) use classic::estimate;
pub use clusters::{Clusters, NO_CLUSTER};
pub use parts::Request;
