//! The strong correlations among a few parameters.

use enlsip::fit::{Calibration, Fit, Ranks};

/// A model with more parameters than this gets no list.
const MOST_PARAMETERS: usize = 30;
/// With this correlation, knowing one parameter would take 40% off the other's standard error.
const STRONG: f64 = 0.8;
/// A standard error below this share of its parameter's value is that of a constant, but for rounding.
const NEGLIGIBLE: f64 = 1e-12;

/// Pairs of parameters by name, with their correlation, from the strongest.
pub fn strong(calibration: &Calibration, fit: &Fit, ranks: &Ranks) -> Vec<(String, f64)> {
    let (x, names) = (&fit.solution().x, Vec::from_iter(fit.names()));
    let is_wanted =
        (2..=MOST_PARAMETERS).contains(&x.len()) && fit.solution().uncertainty.is_some();
    let Some(Ok(covariance)) = is_wanted.then(|| calibration.covariance(fit, &names, ranks)) else {
        return Vec::new();
    };
    let error =
        |j: usize| Some(covariance.get(j, j)?.sqrt()).filter(|it| *it > NEGLIGIBLE * x[j].abs());
    let pair = |(value, (i, j)): (&f64, (usize, usize))| {
        let correlation =
            Some(value / error(i)? / error(j)?).filter(|it| i < j && it.abs() >= STRONG)?;
        let names = format!(
            "{}, {}",
            calibration.parameter_name(i)?,
            calibration.parameter_name(j)?
        );
        Some((names, correlation.clamp(-1.0, 1.0)))
    };
    let mut pairs: Vec<_> = covariance.iter().filter_map(pair).collect();
    pairs.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    pairs
}
