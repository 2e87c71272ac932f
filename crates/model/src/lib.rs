//! Model files compiled to SIMD tapes with exact derivatives.

pub mod data;
#[doc(hidden)]
pub mod document;
#[doc(hidden)]
pub mod error;
pub mod limits;
#[doc(hidden)]
pub mod syntax;
#[doc(hidden)]
pub mod text;

pub use error::Error;
