//! What a solution says about the uncertainty of its parameters.

mod augmented;
mod standard_errors;
#[cfg(test)]
mod tests;

pub(crate) use standard_errors::estimate;
