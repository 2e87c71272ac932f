//! Compares the given Jacobians with differences.

use super::block::{Block, largest};
use super::{Function, Problem};
use crate::Error;

/// Differences of second order have ten digits on a good day; a wrong formula rarely has five.
const TOLERANCE: f64 = 1e-5;

/// An entry of a given Jacobian that differences contradict.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct DerivativeMismatch {
    /// The function that the row belongs to.
    pub function: Function,
    /// The row, counted over all blocks of that function.
    pub row: usize,
    /// The position in x.
    pub parameter: usize,
    /// What the Jacobian's closure gave.
    pub given: f64,
    /// What differences give.
    pub estimate: f64,
}

impl std::fmt::Display for DerivativeMismatch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self {
            function,
            row,
            parameter,
            given,
            estimate,
        } = self;
        write!(
            f,
            "{function:?}, row {row}, parameter {parameter}: the Jacobian has {given}, differences give {estimate}"
        )
    }
}

impl Problem<'_> {
    /// The entries of the given Jacobians that differences at `x` contradict; none if all is well.
    ///
    /// Choose an `x` within the bounds and without zeros, which hide mistakes.
    pub fn check_derivatives(&self, x: &[f64]) -> Result<Vec<DerivativeMismatch>, Error> {
        if x.len() != self.start.len() {
            return Err(Error::Invalid(format!(
                "x has {} values for {} parameters",
                x.len(),
                self.start.len()
            )));
        }
        let mut mismatches = Vec::new();
        for (function, blocks) in [
            (Function::Residuals, &self.residuals),
            (Function::Equalities, &self.equalities),
            (Function::Inequalities, &self.inequalities),
        ] {
            let mut first_row = 0;
            for block in blocks {
                let found = self.check_block(block, x).into_iter();
                mismatches.extend(found.map(|(row, parameter, given, estimate)| {
                    DerivativeMismatch {
                        function,
                        row: first_row + row,
                        parameter,
                        given,
                        estimate,
                    }
                }));
                first_row += block.rows;
            }
        }
        Ok(mismatches)
    }

    /// Each mismatch as its row, parameter, given value and estimate.
    fn check_block(&self, block: &Block<'_>, x: &[f64]) -> Vec<(usize, usize, f64, f64)> {
        let mut found = Vec::new();
        if block.jacobian.is_none() {
            return found;
        }
        let (mut arguments, width) = (block.arguments(x), block.parameters.len());
        let (mut values, mut jacobian) = (vec![0.0; block.rows], vec![0.0; block.rows * width]);
        block.evaluate(self.domain(), x, &mut values, Some(&mut jacobian));
        for (a, &parameter) in block.parameters.iter().enumerate() {
            let slopes = block.differences(self.domain(), &mut arguments, a, &values);
            let floor =
                slopes.noise + 0.01 * slopes.bend + 1e-9 * largest(slopes.values.iter().copied());
            for (row, estimate) in slopes.values.into_iter().enumerate() {
                let given = jacobian[row * width + a];
                let agrees = (given - estimate).abs() <= TOLERANCE * estimate.abs() + floor;
                if !agrees {
                    found.push((row, parameter as usize, given, estimate));
                }
            }
        }
        found
    }
}
