//! One factorisation of each kind. Only one that has been used holds memory.

use super::augmented::AugmentedSystem;
use super::system::KktSystem;
use super::triangular::TriangularSystem;
use crate::linearise::Pass;

#[derive(Default)]
pub(crate) struct Systems {
    pub triangular: TriangularSystem,
    pub augmented: AugmentedSystem,
}

impl Systems {
    /// The one that can factorise the matrices of this pass.
    pub fn for_pass(&mut self, fit: &Pass) -> &mut dyn KktSystem {
        match fit.is_compact() {
            true => &mut self.augmented,
            false => &mut self.triangular,
        }
    }
}
