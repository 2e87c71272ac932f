//! Words for what speaks against a fit that has converged.

use super::calibration::Calibration;
use crate::{Doubt, Solution};

/// The most parameters that a warning names.
const MOST_NAMED: usize = 5;

impl Calibration {
    /// A sentence for each kind of doubt.
    pub(super) fn describe_doubts(&self, solution: &Solution) -> Vec<String> {
        let (mut warnings, mut runaways) = (Vec::new(), Vec::new());
        for doubt in &solution.doubts {
            match *doubt {
                Doubt::RunsOff { parameter } => runaways.push(parameter),
                Doubt::DwarfedRows { ratio } => warnings.push(format!(
                    "a few huge residuals dwarf the others (their root mean square is {ratio:.0e} times \
                     the median), so most rows have no say in the fit; look for an error code among \
                     the readings"
                )),
                _ => {}
            }
        }
        if !runaways.is_empty() {
            let name = |&j: &usize| {
                format!(
                    "{} = {:.2e}",
                    self.parameter_name(j).unwrap_or_default(),
                    solution.x[j]
                )
            };
            let mut names: Vec<String> = runaways.iter().take(MOST_NAMED).map(name).collect();
            names.extend(
                (runaways.len() > MOST_NAMED)
                    .then(|| format!("and {} more", runaways.len() - MOST_NAMED)),
            );
            warnings.push(format!(
                "the fit seems to run off without bound ({}): the data give these parameters no finite \
                 value; bound them, or simplify the model",
                names.join(", ")
            ));
        }
        warnings
    }
}
