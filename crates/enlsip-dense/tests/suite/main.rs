//! The dense solver as a Rust caller sees it. The recorded runs of the original are replayed by
//! the tests of `enlsip-fortran`.

mod algebra;
mod endings;
mod problems;
mod properties;
mod snapshots;
