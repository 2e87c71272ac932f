//! Passes over the data, which linearise the problem at a point without ever storing J.

mod compact;
mod embedding;
mod factorisation;
mod joined;
mod kinks;
mod pass;
mod passes;
mod point;
mod problem;
mod products;
pub mod reference;
mod reweighted;
mod rows;
mod subdomains;
mod sums;
mod symmetric;
mod targets;
#[cfg(test)]
mod tests;
mod triangles;
mod weighted;

pub(crate) use embedding::{Embedding, Renumbered};
pub use factorisation::Factorisation;
pub(crate) use kinks::{Kink, Subgradient};
pub(crate) use pass::{Pass, Reduction};
pub(crate) use point::Point;
pub use problem::Problem;
pub(crate) use problem::Shelved;
pub(crate) use rows::LineTriangle;
pub(crate) use symmetric::Symmetric;
pub(crate) use weighted::RowWeights;
