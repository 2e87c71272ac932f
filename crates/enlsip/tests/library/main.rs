//! The library as a programmer uses it.

mod closures;
mod endings;
mod planted;
