//! The supernodal LDLᵀ factorisation of a symmetric matrix, in a fixed order.
//!
//! It is left-looking (Ng and Peyton 1993): a panel gathers the updates of earlier panels and is
//! then eliminated, so no memory is needed beyond the factor. Each value receives its terms in an
//! order that the pattern alone fixes. The bits are therefore the same for any division among the
//! threads of the current rayon pool, and for any size of the register tiles.

mod eliminate;
mod factorise;
mod gather;
mod inverse;
mod kernel;
mod ldl;
mod matrix;
mod sandwich;
mod scattered;
mod selected;
mod solve;
#[cfg(test)]
mod tests;
mod update;
mod workspace;

pub(super) use kernel::prefetch;
pub(crate) use ldl::Ldl;
pub(crate) use matrix::{Entries, Signs};
pub(super) use scattered::{Scattered, add_product};
pub(crate) use selected::Selected;
