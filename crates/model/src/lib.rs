//! Model files compiled to SIMD tapes with exact derivatives.

pub mod data;
