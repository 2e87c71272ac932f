//! The library as a programmer uses it.

mod callbacks;
mod classic;
mod closures;
mod coverage;
mod endings;
mod fit;
mod parts;
mod planted;
mod sparse;
