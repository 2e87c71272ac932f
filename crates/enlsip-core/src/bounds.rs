//! Bounds on the parameters.

/// Lower and upper bounds, one pair for each parameter. An infinite value is no bound.
#[derive(Clone, Debug, PartialEq)]
pub struct Bounds {
    lower: Vec<f64>,
    upper: Vec<f64>,
}

/// Why two lists are not bounds.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum BoundsError {
    /// The lists differ in length.
    #[error("{lower} lower bounds but {upper} upper bounds")]
    Lengths {
        /// Number of lower bounds.
        lower: usize,
        /// Number of upper bounds.
        upper: usize,
    },
    /// No finite value lies between the bounds of one parameter.
    #[error("no value of parameter {index} lies between its bounds {lower} and {upper}")]
    Empty {
        /// Position in x.
        index: usize,
        /// Its lower bound.
        lower: f64,
        /// Its upper bound.
        upper: f64,
    },
}

impl Bounds {
    /// Checks that every parameter has a finite value to take.
    pub fn new(lower: Vec<f64>, upper: Vec<f64>) -> Result<Self, BoundsError> {
        if lower.len() != upper.len() {
            return Err(BoundsError::Lengths {
                lower: lower.len(),
                upper: upper.len(),
            });
        }
        for (index, (&lower, &upper)) in lower.iter().zip(&upper).enumerate() {
            if !(lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY) {
                return Err(BoundsError::Empty {
                    index,
                    lower,
                    upper,
                });
            }
        }
        Ok(Self { lower, upper })
    }

    /// No bound on any of `parameters` parameters.
    pub fn none(parameters: usize) -> Self {
        Self {
            lower: vec![f64::NEG_INFINITY; parameters],
            upper: vec![f64::INFINITY; parameters],
        }
    }

    /// The lower bounds.
    pub fn lower(&self) -> &[f64] {
        &self.lower
    }

    /// The upper bounds.
    pub fn upper(&self) -> &[f64] {
        &self.upper
    }

    /// Whether the bounds leave this parameter a single value.
    pub fn is_fixed(&self, index: usize) -> bool {
        self.lower[index] == self.upper[index]
    }

    /// Moves `x` to the nearest point within the bounds.
    pub fn clip(&self, x: &mut [f64]) {
        for ((x, &lower), &upper) in x.iter_mut().zip(&self.lower).zip(&self.upper) {
            *x = x.clamp(lower, upper);
        }
    }

    /// The largest distance by which an element of `x` lies outside its bounds.
    pub fn violation(&self, x: &[f64]) -> f64 {
        let sides = x.iter().zip(&self.lower).zip(&self.upper);
        let outside = sides.filter(|((x, lower), upper)| x < lower || x > upper);
        outside.fold(0.0, |worst, ((x, lower), upper)| {
            worst.max(lower - x).max(x - upper)
        })
    }
}
