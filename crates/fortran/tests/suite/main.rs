//! The library as its callers see it: recorded runs of the original, and compiled programs.

mod arguments;
mod programs;
mod recorded;
mod resuming;
mod tape;
