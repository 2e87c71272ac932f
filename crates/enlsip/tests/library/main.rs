//! The library as a programmer uses it.

mod callbacks;
mod classic;
mod closures;
mod endings;
mod fit;
mod planted;
mod sparse;
