//! The first and second derivatives of each operation by its own arguments.

use std::f64::consts::{FRAC_2_SQRT_PI, LOG2_E, LOG10_E};

use super::expression::{Expression, ONE, Value, ZERO};
use super::op::Op;

/// The derivatives of f(a, b).
#[derive(Clone, Copy)]
pub(super) struct Partials {
    /// By a, and by b.
    pub first: [Value; 2],
    /// By a twice, by a and b, and by b twice.
    pub second: [Value; 3],
}

impl Partials {
    fn linear(first: [Value; 2]) -> Self {
        let second = [ZERO; 3];
        Self { first, second }
    }

    pub fn unary(first: Value, second: Value) -> Self {
        Self {
            first: [first, ZERO],
            second: [second, ZERO, ZERO],
        }
    }
}

impl Expression {
    /// The derivatives of `value` = op(a, b). Those of a choice between arguments are not here.
    pub(super) fn partials(&mut self, op: Op, value: Value, a: Value, b: Value) -> Partials {
        match op {
            Op::Add => Partials::linear([ONE, ONE]),
            Op::Sub => Partials::linear([ONE, self.constant(-1.0)]),
            Op::Mul if a == b => Partials::unary(self.scaled(2.0, a), self.constant(2.0)),
            Op::Mul => Partials {
                first: [b, a],
                second: [ZERO, ONE, ZERO],
            },
            Op::Link => Partials::linear([ONE, self.arguments(value)[2]]),
            Op::Cross => Partials {
                first: [ZERO; 2],
                second: [ZERO, ONE, ZERO],
            },
            Op::Div => self.quotient_partials(value, b),
            Op::Rem => {
                let quotient = self.binary(Op::FloorDiv, a, b);
                Partials::linear([ONE, self.scaled(-1.0, quotient)])
            }
            Op::Pow => self.power_partials(value, a, b),
            Op::Atan2 => self.angle_partials(a, b),
            Op::Hypot => self.radius_partials(value, a, b),
            _ => {
                let slope = self.slope(op, value, a);
                Partials::unary(slope, self.bend(op, value, a, slope))
            }
        }
    }

    fn inverse(&mut self, value: Value) -> Value {
        self.binary(Op::Div, ONE, value)
    }

    fn square(&mut self, value: Value) -> Value {
        self.binary(Op::Mul, value, value)
    }

    fn monomial(&mut self, coefficient: f64, a: Value, b: Value) -> Value {
        let product = self.product(a, b);
        self.scaled(coefficient, product)
    }

    fn quotient_partials(&mut self, value: Value, divisor: Value) -> Partials {
        let inverse = self.inverse(divisor);
        let by_divisor = self.monomial(-1.0, value, inverse);
        let mixed = self.monomial(-1.0, inverse, inverse);
        Partials {
            first: [inverse, by_divisor],
            second: [ZERO, mixed, self.monomial(-2.0, by_divisor, inverse)],
        }
    }

    /// coefficient·baseᵉˣᵖᵒⁿᵉⁿᵗ, which is zero with the coefficient even if the power is infinite.
    fn power_term(&mut self, coefficient: Value, base: Value, exponent: Value) -> Value {
        let power = self.binary(Op::Pow, base, exponent);
        let term = self.product(coefficient, power);
        self.select(coefficient, term, ZERO)
    }

    fn power_partials(&mut self, value: Value, base: Value, exponent: Value) -> Partials {
        let (less_one, less_two) = (self.plus(-1.0, exponent), self.plus(-2.0, exponent));
        let by_base = self.power_term(exponent, base, less_one);
        let falling = self.product(exponent, less_one);
        let by_base_twice = self.power_term(falling, base, less_two);

        // 0ᵖ does not change with p: its logarithm counts as zero.
        let logarithm = self.unary(Op::Log, base);
        let logarithm = self.select(base, logarithm, ZERO);
        let by_exponent = self.product(value, logarithm);
        let growth = self.product(exponent, logarithm);
        let growth = self.plus(1.0, growth);
        let mixed = self.power_term(growth, base, less_one);
        Partials {
            first: [by_base, by_exponent],
            second: [by_base_twice, mixed, self.product(by_exponent, logarithm)],
        }
    }

    fn angle_partials(&mut self, y: Value, x: Value) -> Partials {
        let (y_square, x_square) = (self.square(y), self.square(x));
        let radius_square = self.sum(y_square, x_square);
        let inverse = self.inverse(radius_square);
        let (by_y, by_x) = (self.product(x, inverse), self.monomial(-1.0, y, inverse));
        let (by_x_square, by_y_square) = (self.square(by_x), self.square(by_y));
        Partials {
            first: [by_y, by_x],
            second: [
                self.monomial(2.0, by_y, by_x),
                self.binary(Op::Sub, by_x_square, by_y_square),
                self.monomial(-2.0, by_y, by_x),
            ],
        }
    }

    fn radius_partials(&mut self, radius: Value, a: Value, b: Value) -> Partials {
        let [by_a, by_b] = [a, b].map(|side| self.binary(Op::Div, side, radius));
        let [a_turn, b_turn] = [by_a, by_b].map(|slope| self.binary(Op::Div, slope, radius));
        Partials {
            first: [by_a, by_b],
            second: [
                self.product(by_b, b_turn),
                self.monomial(-1.0, by_a, b_turn),
                self.product(by_a, a_turn),
            ],
        }
    }

    /// (1 − a)·(1 + a), which keeps its digits near ±1.
    fn one_less_square(&mut self, a: Value) -> Value {
        let (below, above) = (self.binary(Op::Sub, ONE, a), self.plus(1.0, a));
        self.product(below, above)
    }

    /// sigmoid(a)·sigmoid(−a), which keeps its digits where 1 − sigmoid(a) would lose them.
    fn logistic_density(&mut self, a: Value) -> Value {
        let opposite = self.times(-1.0, a);
        let (rising, falling) = (
            self.unary(Op::Sigmoid, a),
            self.unary(Op::Sigmoid, opposite),
        );
        self.product(rising, falling)
    }

    /// The derivative of `value` = op(a).
    fn slope(&mut self, op: Op, value: Value, a: Value) -> Value {
        match op {
            // One-sided at zero: a slope of zero would make the kink look stationary.
            Op::Abs => self.sign(a),
            Op::Sqrt => {
                let half = self.constant(0.5);
                self.binary(Op::Div, half, value)
            }
            Op::Exp => value,
            Op::Expm1 => self.unary(Op::Exp, a),
            Op::Log => self.inverse(a),
            Op::Log1p => {
                let sum = self.plus(1.0, a);
                self.inverse(sum)
            }
            Op::Sin => self.unary(Op::Cos, a),
            Op::Cos => {
                let sine = self.unary(Op::Sin, a);
                self.scaled(-1.0, sine)
            }
            Op::Tan => {
                let square = self.square(value);
                self.plus(1.0, square)
            }
            Op::Asin | Op::Acos => {
                let square = self.one_less_square(a);
                let root = self.unary(Op::Sqrt, square);
                let sign = self.constant(if op == Op::Asin { 1.0 } else { -1.0 });
                self.binary(Op::Div, sign, root)
            }
            Op::Atan => {
                let square = self.square(a);
                let sum = self.plus(1.0, square);
                self.inverse(sum)
            }
            Op::Sinh => self.unary(Op::Cosh, a),
            Op::Cosh => self.unary(Op::Sinh, a),
            Op::Tanh => {
                let double = self.times(2.0, a);
                let density = self.logistic_density(double);
                self.scaled(4.0, density)
            }
            Op::Erf | Op::Erfc => {
                let exponent = self.monomial(-1.0, a, a);
                let bell = self.unary(Op::Exp, exponent);
                let sign = if op == Op::Erf { 1.0 } else { -1.0 };
                self.scaled(sign * FRAC_2_SQRT_PI, bell)
            }
            Op::Erfcx => self.unary(Op::ErfcxSlope, a),
            Op::Log10 | Op::Log2 => {
                let inverse = self.inverse(a);
                self.scaled(if op == Op::Log2 { LOG2_E } else { LOG10_E }, inverse)
            }
            Op::Gamma => {
                let digamma = self.unary(Op::Digamma, a);
                self.product(value, digamma)
            }
            Op::Lgamma => self.unary(Op::Digamma, a),
            Op::Asinh => {
                let root = self.binary(Op::Hypot, a, ONE);
                self.inverse(root)
            }
            Op::Acosh => {
                let sides = [-1.0, 1.0].map(|shift| self.plus(shift, a));
                let [below, above] = sides.map(|side| self.unary(Op::Sqrt, side));
                let root = self.product(below, above);
                self.inverse(root)
            }
            Op::Atanh => {
                let square = self.one_less_square(a);
                self.inverse(square)
            }
            Op::Softplus => self.unary(Op::Sigmoid, a),
            Op::Sigmoid => self.logistic_density(a),
            _ => ZERO,
        }
    }

    /// The second derivative of `value` = op(a).
    fn bend(&mut self, op: Op, value: Value, a: Value, slope: Value) -> Value {
        let slope_square = self.product(slope, slope);
        match op {
            Op::Sqrt => self.monomial(-2.0, slope_square, slope),
            Op::Exp | Op::Expm1 => slope,
            Op::Log | Op::Log1p => self.scaled(-1.0, slope_square),
            Op::Sin | Op::Cos => self.scaled(-1.0, value),
            Op::Tan => self.monomial(2.0, value, slope),
            Op::Asin | Op::Acos => {
                let cube = self.product(slope_square, slope);
                self.product(a, cube)
            }
            Op::Atan => self.monomial(-2.0, a, slope_square),
            Op::Sinh | Op::Cosh => value,
            Op::Tanh => self.monomial(-2.0, value, slope),
            Op::Erf | Op::Erfc => self.monomial(-2.0, a, slope),
            Op::Erfcx => self.unary(Op::ErfcxBend, a),
            Op::Log10 | Op::Log2 => {
                let inverse = self.inverse(a);
                self.monomial(-1.0, slope, inverse)
            }
            Op::Gamma => {
                let [first, second] = [Op::Digamma, Op::Trigamma].map(|op| self.unary(op, a));
                let terms = [self.product(slope, first), self.product(value, second)];
                self.sum(terms[0], terms[1])
            }
            Op::Lgamma => self.unary(Op::Trigamma, a),
            Op::Asinh | Op::Acosh => {
                let ratio = self.product(a, slope);
                self.monomial(-1.0, ratio, slope_square)
            }
            Op::Atanh => self.monomial(2.0, a, slope_square),
            Op::Softplus => {
                let rest = self.binary(Op::Sub, ONE, slope);
                self.product(slope, rest)
            }
            Op::Sigmoid => {
                let double = self.times(2.0, value);
                let rest = self.binary(Op::Sub, ONE, double);
                self.product(slope, rest)
            }
            _ => ZERO,
        }
    }
}
