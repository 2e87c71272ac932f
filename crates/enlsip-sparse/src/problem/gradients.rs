//! The gradients of some functions of the parameters.

use crate::{Lanes, Pattern};

/// A sparse row for each function. A row's parameters may come in any order, and repeats add up.
#[derive(Clone, Debug, Default)]
pub struct Gradients {
    pattern: Pattern,
    values: Vec<f64>,
}

impl Gradients {
    /// Appends a function, given each parameter with the derivative by it. Zeros are left out.
    pub fn push(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        let kept = entries.into_iter().filter(|entry| entry.1 != 0.0);
        self.pattern.push(kept.map(|(parameter, value)| {
            self.values.push(value);
            parameter as u32
        }));
    }

    /// The number of functions.
    pub fn len(&self) -> usize {
        self.pattern.len()
    }

    /// Whether there is no function.
    pub fn is_empty(&self) -> bool {
        self.pattern.is_empty()
    }

    /// The parameters of a function, each with the derivative by it.
    pub fn row(&self, function: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let parameters = self.pattern.row(function).iter().map(|&j| j as usize);
        parameters.zip(self.values[self.pattern.range(function)].iter().copied())
    }

    /// gᵀAg for the gradient g of a `function`, unless an `entry` of A is not known.
    pub(crate) fn quadratic_form(
        &self,
        function: usize,
        entry: impl Fn(usize, usize) -> Option<f64>,
    ) -> Option<f64> {
        let mut sum = 0.0;
        for (count, (a, first)) in self.row(function).enumerate() {
            let mut earlier = 0.0;
            for (b, second) in self.row(function).take(count) {
                earlier += entry(a, b)? * second;
            }
            sum += first * (2.0 * earlier + entry(a, a)? * first);
        }
        Some(sum)
    }

    /// The product of a function's gradient with eight vectors side by side.
    pub(crate) fn times(&self, function: usize, vectors: &[Lanes]) -> Lanes {
        let mut sums = Lanes::ZERO;
        for (j, value) in self.row(function) {
            (sums.0.iter_mut().zip(vectors[j].0)).for_each(|(sum, x)| *sum += value * x);
        }
        sums
    }
}
