//! The factorisations of one linearisation, in the original's order of operations.
//!
//! [`Factors`] knows nothing of where its matrices come from. The sparse solver hands it a
//! compressed problem: any J and r with the right JᵀJ, Jᵀr and ‖r‖, such as R with a row of zeros
//! and Qᵀr with the norm of its tail. Like `enlsip_core::classic::backend`, whose operations it
//! provides, this is a border between enlsip's own crates.

mod constraints;
mod deletion;
mod factors;
mod newton;
pub(crate) mod qr;

pub use factors::Factors;
