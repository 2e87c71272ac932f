//! Robust losses as a change of the residual, so that the solver sees plain least squares.

use super::expression::{Expression, ONE, Value, ZERO};
use super::op::Op;
use crate::document::LossKind;

/// Below this z, log(1 + z) / z comes from its series: the derivatives of the quotient cancel.
const CAUCHY_SERIES_BELOW: f64 = 0.01;
/// The first term left out is then below 10⁻¹⁶ in the second derivative too.
const CAUCHY_TERMS: u32 = 11;

/// Fills `weights` with ρ(z)/(z·ρ′(z)) for each of the changed `residuals`, whose squares are C²ρ(z).
pub(crate) fn loss_weights(kind: LossKind, scale: f64, residuals: &[f64], weights: &mut [f64]) {
    let mut fill = |of_loss: &dyn Fn(f64) -> f64| {
        for (weight, residual) in weights.iter_mut().zip(residuals) {
            *weight = of_loss((residual / scale) * (residual / scale));
        }
    };
    match kind {
        LossKind::Huber => fill(&|loss| (2.0 - 2.0 / (1.0 + loss)).max(1.0)),
        LossKind::SoftL1 => fill(&|loss| 2.0 - 4.0 / (4.0 + loss)),
        LossKind::Cauchy => fill(&|loss| (loss / -libm::expm1(-loss)).max(1.0)),
    }
}

/// Fills `weights` with ψ′·(changed residual / ψ)² for each of the changed `residuals`, where ψ is the
/// derivative of half the loss. A row of the changed J counts that often in the Hessian Σ ψ′·jjᵀ.
pub(crate) fn loss_curvatures(kind: LossKind, scale: f64, residuals: &[f64], weights: &mut [f64]) {
    for (weight, residual) in weights.iter_mut().zip(residuals) {
        let loss = (residual / scale) * (residual / scale);
        *weight = match kind {
            LossKind::Huber => f64::from(loss <= 1.0),
            LossKind::SoftL1 => 8.0 / ((4.0 + loss) * (2.0 + loss)),
            LossKind::Cauchy if loss == 0.0 => 1.0,
            LossKind::Cauchy => loss / libm::expm1(loss) - loss,
        };
    }
}

impl Expression {
    /// sign(r)·√(C²ρ(r²/C²)) with SciPy's ρ and C = `scale`, in forms that are smooth at r = 0.
    pub fn robust(&mut self, kind: LossKind, scale: f64, residual: Value) -> Value {
        let factor = match kind {
            LossKind::Huber => return self.huber(scale, residual),
            LossKind::SoftL1 => {
                // ρ(z) / z = 2 / (1 + √(1 + z))
                let z = self.relative_square(scale, residual);
                let sum = self.plus(1.0, z);
                let root = self.unary(Op::Sqrt, sum);
                let (two, denominator) = (self.constant(2.0), self.plus(1.0, root));
                self.binary(Op::Div, two, denominator)
            }
            LossKind::Cauchy => {
                let z = self.relative_square(scale, residual);
                self.cauchy_ratio(z)
            }
        };
        let factor = self.unary(Op::Sqrt, factor);
        self.binary(Op::Mul, residual, factor)
    }

    fn relative_square(&mut self, scale: f64, residual: Value) -> Value {
        let relative = self.times(scale.recip(), residual);
        self.binary(Op::Mul, relative, relative)
    }

    fn huber(&mut self, scale: f64, residual: Value) -> Value {
        let size = self.unary(Op::Abs, residual);
        let excess = self.plus(-0.5 * scale, size);
        let square = self.times(2.0 * scale, excess);
        let outer = self.unary(Op::Sqrt, square);
        let sign = self.sign(residual);
        let outer = self.binary(Op::Mul, sign, outer);
        let scale = self.constant(scale);
        let is_outlier = self.binary(Op::Less, scale, size);
        self.select(is_outlier, outer, residual)
    }

    /// log(1 + z) / z.
    fn cauchy_ratio(&mut self, z: Value) -> Value {
        let mut series = self.constant(1.0 / f64::from(CAUCHY_TERMS));
        for term in (1..CAUCHY_TERMS).rev() {
            let coefficient = self.constant(1.0 / f64::from(term));
            let rest = self.binary(Op::Mul, series, z);
            series = self.binary(Op::Sub, coefficient, rest);
        }
        let logarithm = self.unary(Op::Log1p, z);
        let quotient = self.binary(Op::Div, logarithm, z);
        let threshold = self.constant(CAUCHY_SERIES_BELOW);
        let is_small = self.binary(Op::Less, z, threshold);
        self.select(is_small, series, quotient)
    }

    /// −1 below zero, else 1.
    pub(super) fn sign(&mut self, value: Value) -> Value {
        let negative = self.binary(Op::Less, value, ZERO);
        let minus_one = self.constant(-1.0);
        self.select(negative, minus_one, ONE)
    }
}
