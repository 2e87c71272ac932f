//! The dense ENLSIP reference, bit for bit as the original.
