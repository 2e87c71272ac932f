//! Compares the given Jacobians with differences.

use super::block::{Block, largest};
use super::function::Function;
use super::part::Part;
use super::problem::Problem;
use super::sparse::Sparse;
use crate::Error;

/// Differences of second order have ten digits on a good day; a wrong formula rarely has five.
const TOLERANCE: f64 = 1e-5;

/// A mismatch as its row, parameter, given value and estimate.
type Found = (usize, usize, f64, f64);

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
        for (function, parts) in [
            (Function::Residuals, &self.residuals),
            (Function::Equalities, &self.equalities),
            (Function::Inequalities, &self.inequalities),
        ] {
            let mut first_row = 0;
            for part in parts {
                let found = match part {
                    Part::Block(block) => self.check_block(block, x),
                    Part::Sparse(sparse) => self.check_sparse(sparse, x)?,
                };
                mismatches.extend(found.into_iter().map(|(row, parameter, given, estimate)| {
                    DerivativeMismatch {
                        function,
                        row: first_row + row,
                        parameter,
                        given,
                        estimate,
                    }
                }));
                first_row += part.rows();
            }
        }
        Ok(mismatches)
    }

    fn check_block(&self, block: &Block<'_>, x: &[f64]) -> Vec<Found> {
        if block.jacobian.is_none() {
            return Vec::new();
        }
        let width = block.parameters.len();
        let (mut values, mut jacobian) = (vec![0.0; block.rows], vec![0.0; block.rows * width]);
        block.evaluate(self.domain(), x, &mut values, Some(&mut jacobian));
        self.contradictions(block, x, |row, a| jacobian[row * width + a])
    }

    /// Checks every entry, so that one that the pattern lacks is found too.
    fn check_sparse(&self, sparse: &Sparse<'_>, x: &[f64]) -> Result<Vec<Found>, Error> {
        let pattern = &sparse.pattern;
        let mut slopes = vec![0.0; pattern.columns().len()];
        sparse.slopes(x, &mut slopes).map_err(Error::Invalid)?;
        let whole = Block {
            rows: pattern.len(),
            parameters: (0..x.len() as u32).collect(),
            values: Box::new(&sparse.values),
            jacobian: None,
        };
        Ok(self.contradictions(&whole, x, |row, column| {
            let entry = pattern.row(row).binary_search(&(column as u32));
            entry.map_or(0.0, |entry| slopes[pattern.range(row).start + entry])
        }))
    }

    /// Where differences of `block` contradict the `given` derivative of a row by an argument.
    fn contradictions(
        &self,
        block: &Block<'_>,
        x: &[f64],
        given: impl Fn(usize, usize) -> f64,
    ) -> Vec<Found> {
        let (mut arguments, mut values) = (block.arguments(x), vec![0.0; block.rows]);
        block.evaluate(self.domain(), x, &mut values, None);
        let mut found = Vec::new();
        for (a, &parameter) in block.parameters.iter().enumerate() {
            let slopes = block.differences(self.domain(), &mut arguments, a, &values);
            let floor =
                slopes.noise + 0.01 * slopes.bend + 1e-9 * largest(slopes.values.iter().copied());
            for (row, estimate) in slopes.values.into_iter().enumerate() {
                let given = given(row, a);
                let agrees = (given - estimate).abs() <= TOLERANCE * estimate.abs() + floor;
                if !agrees {
                    found.push((row, parameter as usize, given, estimate));
                }
            }
        }
        found
    }
}
