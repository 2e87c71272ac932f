//! What a release promises: the files and the Rust API of 0.1.0 keep working, and every published
//! crate carries its licences.

mod api;
mod archives;
mod examples;
mod files;
#[allow(dead_code, reason = "the tests of the command use the rest")]
#[path = "../cli/support.rs"]
mod support;
