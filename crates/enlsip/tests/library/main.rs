//! The library as a programmer uses it.

mod classic;
mod closures;
mod endings;
mod planted;
