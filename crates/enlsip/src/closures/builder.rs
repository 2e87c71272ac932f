//! Collects a problem's closures, and checks that they fit together.

use std::ops::RangeInclusive;

use enlsip_core::Bounds;
use sprs::CsMat;

use super::block::Block;
use super::function::Function;
use super::part::Part;
use super::problem::Problem;
use super::sparse::{Sparse, pattern_of};
use crate::Error;

/// Builds a [`Problem`]. Nothing is checked or evaluated before [`build`](Self::build).
///
/// Each function is a closure `|x, values|` that fills `values`; a NaN among them tells the solver
/// that the point is not computable. Calls add up, and rows keep the order of the calls.
#[must_use]
pub struct Builder<'a> {
    start: Vec<f64>,
    bounds: Option<(Vec<f64>, Vec<f64>)>,
    parts: Vec<(Function, Part<'a>)>,
    /// The first misuse of the builder.
    mistake: Option<String>,
}

impl<'a> Problem<'a> {
    /// Begins a problem with these start values.
    pub fn builder(start: impl Into<Vec<f64>>) -> Builder<'a> {
        Builder {
            start: start.into(),
            bounds: None,
            parts: Vec::new(),
            mistake: None,
        }
    }
}

impl<'a> Builder<'a> {
    /// Adds `rows` residuals of all parameters.
    pub fn residuals(
        self,
        rows: usize,
        values: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'a,
    ) -> Self {
        let all = 0..self.start.len();
        self.block(Function::Residuals, rows, all, values)
    }

    /// Adds `rows` constraints c(x) = 0 on all parameters.
    pub fn equalities(
        self,
        rows: usize,
        values: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'a,
    ) -> Self {
        let all = 0..self.start.len();
        self.block(Function::Equalities, rows, all, values)
    }

    /// Adds `rows` constraints c(x) ≥ 0 on all parameters.
    pub fn inequalities(
        self,
        rows: usize,
        values: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'a,
    ) -> Self {
        let all = 0..self.start.len();
        self.block(Function::Inequalities, rows, all, values)
    }

    /// Adds `rows` rows of a function that depend only on some `parameters`. The closure sees just
    /// those, in that order. This is how a large problem states its sparsity; blocks of residuals
    /// are evaluated on all threads.
    pub fn block(
        mut self,
        function: Function,
        rows: usize,
        parameters: impl IntoIterator<Item = usize>,
        values: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'a,
    ) -> Self {
        let parameters = parameters
            .into_iter()
            .map(|j| j.try_into().unwrap_or(u32::MAX))
            .collect();
        self.parts.push((
            function,
            Part::Block(Block {
                rows,
                parameters,
                values: Box::new(values),
                jacobian: None,
            }),
        ));
        self
    }

    /// Gives the Jacobian of the rows that were added last. The closure `|x, jacobian|` sees the same
    /// `x` as theirs, and fills a zeroed matrix row by row: `jacobian[row * x.len() + column]`.
    ///
    /// Without one, differences are taken. [`Problem::check_derivatives`] compares the two.
    pub fn jacobian(mut self, jacobian: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'a) -> Self {
        match self.parts.last_mut() {
            Some((_, Part::Block(block))) if block.jacobian.is_none() => {
                block.jacobian = Some(Box::new(jacobian))
            }
            _ => {
                let mistake = "each Jacobian must come right after the rows that it belongs to";
                self.mistake.get_or_insert_with(|| mistake.to_owned());
            }
        }
        self
    }

    /// Adds `rows` rows of a function whose Jacobian is a sparse matrix, stored by rows or by
    /// columns. Both closures see all parameters, and are called once at a point.
    ///
    /// The stored entries of `pattern` are those that may be nonzero, whatever their values. A
    /// Jacobian may store fewer. A nonzero anywhere else makes the solve an error.
    pub fn sparse<T>(
        mut self,
        function: Function,
        rows: usize,
        pattern: &CsMat<T>,
        values: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'a,
        jacobian: impl Fn(&[f64]) -> CsMat<f64> + Send + Sync + 'a,
    ) -> Self {
        let (found, expected) = (pattern.shape(), (rows, self.start.len()));
        if found != expected {
            self.mistake.get_or_insert(format!(
                "the pattern of the {} has the shape {found:?}, where {expected:?} is needed",
                function.name()
            ));
            return self;
        }
        let sparse = Sparse {
            function,
            pattern: pattern_of(pattern),
            values: Box::new(values),
            jacobian: Box::new(jacobian),
        };
        self.parts.push((function, Part::Sparse(sparse)));
        self
    }

    /// Sets one range for each parameter. An infinite end is no bound, and equal ends fix the parameter.
    pub fn bounds(mut self, ranges: impl IntoIterator<Item = RangeInclusive<f64>>) -> Self {
        self.bounds = Some(ranges.into_iter().map(RangeInclusive::into_inner).unzip());
        self
    }

    /// Checks the sizes, the indices and the bounds.
    pub fn build(self) -> Result<Problem<'a>, Error> {
        let invalid = |message: String| Err(Error::Invalid(message));
        let count = self.start.len();
        if count == 0 {
            return invalid("the problem has no parameter".to_owned());
        }
        if let Some(j) = self.start.iter().position(|value| !value.is_finite()) {
            return invalid(format!("the start of parameter {j} is {}", self.start[j]));
        }
        if let Some(mistake) = self.mistake {
            return invalid(mistake);
        }
        let bounds = match self.bounds {
            None => Bounds::none(count),
            Some((lower, _)) if lower.len() != count => {
                return invalid(format!(
                    "there are {} bounds for {count} parameters",
                    lower.len()
                ));
            }
            Some((lower, upper)) => {
                Bounds::new(lower, upper).map_err(|e| Error::Invalid(e.to_string()))?
            }
        };
        let mut last_block = vec![usize::MAX; count];
        for (number, (_, part)) in self.parts.iter().enumerate() {
            let Part::Block(block) = part else { continue };
            for &j in &block.parameters {
                match last_block.get_mut(j as usize) {
                    None => {
                        return invalid(format!(
                            "block {number} names parameter {j}, but there are only {count}"
                        ));
                    }
                    Some(last) if *last == number => {
                        return invalid(format!("block {number} names parameter {j} twice"));
                    }
                    Some(last) => *last = number,
                }
            }
        }
        if !self
            .parts
            .iter()
            .any(|(function, part)| *function == Function::Residuals && part.rows() > 0)
        {
            return invalid("the problem has no residual".to_owned());
        }
        Ok(Problem::new(self.start, bounds, self.parts))
    }
}
