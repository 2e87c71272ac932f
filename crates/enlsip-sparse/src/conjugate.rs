//! Conjugate gradients for B + S on a working set, with the factored system of B as preconditioner.

use crate::system::{Answer, System};
use crate::vector::{add_multiple, combine, dot};

/// When to stop.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// What is left to gain, as a share of dᵀBd.
    pub tolerance: f64,
    pub steps: usize,
    /// Whether refinement is left out. The multipliers are then to be found anew.
    pub hurries: bool,
}

/// A direction p along which pᵀ(B + S)p = curvature·‖p‖² ≤ 0.
pub(crate) struct Bend {
    pub direction: Vec<f64>,
    pub curvature: f64,
}

/// Carries the `answer` for B on to that for B + S, given the product `unfactored` with S and the
/// `image` JᵀJ·d. Returns whether the tolerance was met, unless it meets a [`Bend`].
///
/// Each preconditioned residual z comes with multipliers such that Bz − Aᵀy is the residual. So the
/// same combination of residuals gives B times a direction, without a product.
pub(crate) fn conjugate_gradients(
    system: &System<'_>,
    unfactored: impl Fn(&[f64]) -> Vec<f64>,
    answer: &mut Answer,
    image: &[f64],
    effort: Effort,
) -> Result<bool, Bend> {
    let (zeros, none) = (vec![0.0; answer.d.len()], vec![0.0; answer.y.len()]);
    let weighted = combine(system.diagonal(), &answer.d, |b, d| b * d);
    let enough = effort.tolerance * (dot(image, &answer.d) + dot(&weighted, &answer.d));
    let mut residual = unfactored(&answer.d);
    residual.iter_mut().for_each(|value| *value = -*value);
    let mut direction = Answer {
        d: zeros.clone(),
        y: none.clone(),
    };
    let (mut factored, mut last, mut steps) = (zeros.clone(), f64::INFINITY, 0);
    loop {
        let z = match effort.hurries {
            true => system.project(residual.clone()),
            false => system.solve(&residual, &none, zeros.clone(), |_, _| true),
        };
        let size = dot(&residual, &z.d);
        if size <= enough || size.is_nan() || steps == effort.steps {
            return Ok(size <= enough);
        }
        let carry = |old: &mut [f64], new: &[f64]| {
            let share = size / last;
            old.iter_mut()
                .zip(new)
                .for_each(|(old, new)| *old = new + share * *old);
        };
        carry(&mut direction.d, &z.d);
        carry(&mut direction.y, &z.y);
        carry(&mut factored, &residual);
        let mut image = unfactored(&direction.d);
        add_multiple(&mut image, 1.0, &factored);
        let curvature = dot(&direction.d, &image);
        if curvature <= 0.0 {
            let curvature = curvature / dot(&direction.d, &direction.d);
            return Err(Bend {
                direction: direction.d,
                curvature,
            });
        }
        add_multiple(&mut answer.d, size / curvature, &direction.d);
        add_multiple(&mut answer.y, size / curvature, &direction.y);
        add_multiple(&mut residual, -size / curvature, &image);
        (last, steps) = (size, steps + 1);
    }
}
