//! The parts of the suite that time processes. Each makes a section of the results.

pub mod problems;
pub mod rehearsal;
pub mod scaling;
pub mod shapes;
pub mod workload;
