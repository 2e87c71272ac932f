//! How the work is divided. *Shards* divide the residual rows for evaluation, and *subdomains*
//! divide the factor for elimination. Both depend on the problem alone, not on threads or ranks.

mod analysis;
mod cut;
mod local;
mod long_rows;

pub use analysis::Analysis;
pub(crate) use analysis::Subdomain;
pub(crate) use local::LocalPartition;
