//! Passes over the data, which linearise the problem at a point without ever storing J.

mod factorisation;
mod pass;
mod point;
mod problem;
mod products;
pub mod reference;
mod rows;
pub mod stages;
mod sums;
mod targets;
#[cfg(test)]
mod tests;
mod triangles;

pub use factorisation::Factorisation;
pub(crate) use pass::{Pass, Reduction};
pub(crate) use point::Point;
pub use problem::Problem;
pub(crate) use rows::LineTriangle;
