//! The iteration table (`stopping.md` §5), in the original's layout (`fortran-interface.md` §4).

use std::fmt;

/// Constraint numbers on one line.
const NUMBERS_PER_LINE: usize = 6;
/// The blanks before the constraint numbers of a continuation line.
const CONTINUATION: usize = 105;

/// One row of the classic iteration table: a step, and the point that it started from.
///
/// It displays as the original prints it, on several lines if the working set has six members or
/// more. There, as in Fortran, whole numbers may run together or turn to asterisks; the alternate
/// form, `{:#}`, widens them instead, and leaves out the empty line after a list of exactly six.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// `K`: the number of steps before this one.
    pub iteration: usize,
    /// `FSUM(K)`: ‖r‖² before the step.
    pub sum_of_squares: f64,
    /// `HSUM(K)`: the working constraints' sum of squares before the step.
    pub constraint_squares: f64,
    /// `LAGRES`: the norm of the gradient's part that the working constraints do not balance.
    pub stationarity: f64,
    /// `DXNORM`: ‖p‖.
    pub direction_norm: f64,
    /// `KODA`: the dimension used for the constraints; −t for a Newton step.
    pub constraint_dimension: isize,
    /// `KODC`: the dimension used for the residuals; −(n − t) for a Newton step.
    pub residual_dimension: isize,
    /// `ALPHA`.
    pub step_length: f64,
    /// `CONV.SPEED`: an estimate of the linear rate of convergence.
    pub convergence_speed: f64,
    /// `MAX(W)`: the largest penalty weight of the constraints listed.
    pub largest_weight: f64,
    /// `PREDICTED`: the reduction of twice the merit function that the linear model promised.
    pub predicted_reduction: f64,
    /// `REDUCTION`: the one achieved.
    pub actual_reduction: f64,
    /// `WORKING SET`, counted from 1.
    pub working_set: Vec<usize>,
}

impl Row {
    /// The line above the rows.
    pub const HEADING: &str = "   K   FSUM(K)    HSUM(K)    LAGRES    DXNORM  KODA KODC   ALPHA  \
        CONV.SPEED  MAX(W)   PREDICTED REDUCTION WORKING SET";
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        whole(f, self.iteration as isize, 4)?;
        for value in [self.sum_of_squares, self.constraint_squares] {
            write!(f, "{:>11}", exponential(value))?;
        }
        for value in [self.stationarity, self.direction_norm] {
            write!(f, "{:>10}", exponential(value))?;
        }
        whole(f, self.constraint_dimension, 4)?;
        whole(f, self.residual_dimension, 5)?;
        for value in [
            self.step_length,
            self.convergence_speed,
            self.largest_weight,
            self.predicted_reduction,
            self.actual_reduction,
        ] {
            write!(f, "{:>10}", exponential(value))?;
        }
        for (line, numbers) in self.working_set.chunks(NUMBERS_PER_LINE).enumerate() {
            match line {
                0 => f.write_str(" ")?,
                _ => write!(f, "\n{:CONTINUATION$}", "")?,
            }
            for &number in numbers {
                whole(f, number as isize, 3)?;
            }
        }
        if self.working_set.len() == NUMBERS_PER_LINE && !f.alternate() {
            writeln!(f)?;
        }
        Ok(())
    }
}

/// Fortran's `Iw`.
fn whole(f: &mut fmt::Formatter<'_>, number: isize, width: usize) -> fmt::Result {
    let digits = number.to_string();
    if f.alternate() && digits.len() >= width {
        write!(f, " {digits}")
    } else if digits.len() > width {
        f.write_str(&"*".repeat(width))
    } else {
        write!(f, "{digits:>width$}")
    }
}

/// Fortran's `Ew.3`, without the optional leading zero.
fn exponential(value: f64) -> String {
    let sign = if value < 0.0 { "-" } else { "" };
    let text = format!("{:.2e}", value.abs());
    let Some((digits, exponent)) = text.split_once('e') else {
        let name = if value.is_nan() { "NaN" } else { "Infinity" };
        return format!("{sign}{name}");
    };
    let exponent = exponent.parse().unwrap_or(0) + i32::from(value != 0.0);
    // An exponent of three digits takes the letter's place.
    let letter = if exponent.abs() < 100 { "E" } else { "" };
    format!("{sign}.{}{letter}{exponent:+03}", digits.replace('.', ""))
}

#[cfg(test)]
mod tests {
    use super::{Row, exponential};

    #[test]
    fn reals_are_written_as_in_fortran() {
        let values = [0.0, 136.1, -0.09996, 1e120, f64::NEG_INFINITY];
        let expected = [".000E+00", ".136E+03", "-.100E+00", ".100+121", "-Infinity"];
        assert_eq!(values.map(exponential), expected);
    }

    #[test]
    fn the_alternate_form_keeps_long_numbers_readable() {
        let row = Row {
            working_set: vec![7, 101, 1002],
            ..Row::default()
        };
        assert!(format!("{row}").ends_with("   7101***"));
        assert!(format!("{row:#}").ends_with("   7 101 1002"));
    }
}
