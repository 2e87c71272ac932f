//! The second derivatives that a pass sums.

use crate::numeric::Panels;

/// A symmetric matrix in either layout.
#[derive(Clone, Debug)]
pub(crate) enum Symmetric {
    /// U + Uᵀ.
    Panels(Panels),
    Compact(Vec<f64>),
}

impl Symmetric {
    pub fn scale(&mut self, factor: f64) {
        let scale = |values: &mut [f64]| values.iter_mut().for_each(|value| *value *= factor);
        match self {
            Self::Panels(Panels { own, separator }) => {
                own.iter_mut().chain([separator]).for_each(|it| scale(it))
            }
            Self::Compact(values) => scale(values),
        }
    }
}
