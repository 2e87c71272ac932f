//! How the work is divided. *Shards* divide the residual rows for evaluation, and *subdomains*
//! divide the factor for elimination. Both depend on the problem alone, not on threads or ranks.

mod analysis;
mod augmented;
mod bands;
mod components;
mod cut;
mod local;
mod long_rows;
mod parts;
mod shards;
mod triangular;

pub use analysis::Analysis;
pub(crate) use analysis::Parts;
pub(crate) use augmented::AugmentedLayout;
pub(crate) use bands::Band;
pub(crate) use components::Components;
pub(crate) use local::LocalPartition;
pub(crate) use parts::PartConstraints;
pub(crate) use triangular::{Subdomain, TriangularLayout};
