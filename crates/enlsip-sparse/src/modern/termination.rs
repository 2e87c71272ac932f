//! A point at which a local solve has ended or could end, and which of two such points is better.

use enlsip_core::{Certificate, SnapshotError, Status};

use super::entries::{FLAGS, Reader, Writer};
use crate::Problem;
use crate::problem::vector::norm_of;

/// A reduction below this share of f is not worth a step. It leaves six digits in the gradient, and
/// the step that confirms it adds more.
pub(super) const SMALL_REDUCTION: f64 = 1e-12;
/// Two local solves that reach one minimum end with sums of squares within this share of each other.
pub(super) const SAME_MINIMUM: f64 = 100.0 * SMALL_REDUCTION;
/// Sums of squares must differ by this share to overrule a certificate, or nearness to the start.
const CERTAIN: f64 = 1e-6;
/// Two minima are distinct if their relative distances from the start differ by this.
const DISTINCT: f64 = 1e-3;

const STATUSES: [Status; 5] = [
    Status::Converged,
    Status::Infeasible,
    Status::NotComputable,
    Status::Stalled,
    Status::IterationLimit,
];

#[derive(Clone, Debug)]
pub(super) struct Termination {
    pub status: Status,
    pub x: Vec<f64>,
    pub sum_of_squares: f64,
    pub constraints: Vec<f64>,
    pub is_feasible: bool,
    pub multipliers: Vec<f64>,
    pub bound_multipliers: Vec<f64>,
    pub active: Vec<bool>,
    /// The parameters that a kink holds.
    pub on_kinks: Vec<usize>,
    /// `None` where the point is not computable.
    pub certificate: Option<Certificate>,
}

impl Termination {
    pub fn with_status(self, status: Status) -> Self {
        Self { status, ..self }
    }

    pub fn if_converged(self) -> Option<Self> {
        (self.status == Status::Converged).then_some(self)
    }

    /// Whether there are residuals that another minimum could make smaller.
    pub fn leaves_residuals(&self) -> bool {
        self.certificate.is_some_and(|it| !it.zero_residual)
    }

    pub fn save(&self, to: &mut Writer<'_>, prefix: &str) {
        let name = |field: &str| format!("{prefix}.{field}");
        to.choices(&name("status"), &STATUSES, &[self.status]);
        to.vector(&name("x"), &self.x);
        to.number(&name("sum_of_squares"), self.sum_of_squares);
        to.vector(&name("constraints"), &self.constraints);
        to.flag(&name("is_feasible"), self.is_feasible);
        to.vector(&name("multipliers"), &self.multipliers);
        to.vector(&name("bound_multipliers"), &self.bound_multipliers);
        to.choices(&name("active"), &FLAGS, &self.active);
        to.parameters(&name("on_kinks"), &self.on_kinks);
        if let Some(it) = self.certificate {
            let values = [
                it.feasibility,
                it.stationarity,
                it.multiplier_signs,
                it.complementarity,
                it.zero_residual.into(),
            ];
            to.vector(&name("certificate"), &values);
        }
    }

    /// `None` if none was saved under this `prefix`.
    pub fn restore(from: &Reader<'_>, prefix: &str) -> Result<Option<Self>, SnapshotError> {
        let name = |field: &str| format!("{prefix}.{field}");
        if !from.has(&name("status")) {
            return Ok(None);
        }
        let certificate = |values: &[f64]| {
            let mut certificate = Certificate::default();
            certificate.feasibility = values[0];
            certificate.stationarity = values[1];
            certificate.multiplier_signs = values[2];
            certificate.complementarity = values[3];
            certificate.zero_residual = values[4] != 0.0;
            certificate
        };
        Ok(Some(Self {
            status: from.choice(&name("status"), &STATUSES)?,
            x: from.by_parameter(&name("x"))?,
            sum_of_squares: from.number(&name("sum_of_squares"))?,
            constraints: from.by_row(&name("constraints"))?,
            is_feasible: from.flag(&name("is_feasible"))?,
            multipliers: from.by_row(&name("multipliers"))?,
            bound_multipliers: from.by_parameter(&name("bound_multipliers"))?,
            active: from.choices(&name("active"), from.rows, &FLAGS)?,
            on_kinks: from.some_parameters(&name("on_kinks"))?,
            certificate: (from.snapshot.vector(&name("certificate"), 5).ok()).map(certificate),
        }))
    }
}

/// Whether `new` is the better point: feasible first, then lower, by more than `margin` of `old`.
pub(super) fn is_better(
    problem: &Problem<'_>,
    new: &Termination,
    old: &Termination,
    margin: f64,
) -> bool {
    let violation = |end: &Termination| problem.max_violation(&end.x, &end.constraints);
    // A point without derivatives counts only if it is feasible, and the other is no minimum.
    let counts = |end: &Termination, other: &Termination| {
        end.certificate.is_some() || (end.is_feasible && other.status != Status::Converged)
    };
    match (new.is_feasible, old.is_feasible) {
        _ if !counts(new, old) || !counts(old, new) => counts(new, old),
        (true, true) => new.sum_of_squares < (1.0 - margin) * old.sum_of_squares,
        (false, false) => violation(new) < (1.0 - margin) * violation(old),
        (is_feasible, _) => is_feasible,
    }
}

/// The termination to report, of an earlier one and a later.
pub(super) fn choose(
    problem: &Problem<'_>,
    start: &[f64],
    first: Termination,
    second: Termination,
) -> Termination {
    let second_wins = is_better(problem, &second, &first, SAME_MINIMUM);
    let is_no_worse = !is_better(problem, &first, &second, CERTAIN);
    // Of equal fits, as with two terms exchanged, the start shows which one is meant.
    let is_nearer =
        relative_distance(&second.x, start) < relative_distance(&first.x, start) - DISTINCT;
    match second.status {
        Status::Converged if is_no_worse && (first.status == Status::Stalled || is_nearer) => {
            second
        }
        Status::Stalled | Status::IterationLimit
            if first.status == Status::Converged
                && !is_better(problem, &second, &first, CERTAIN) =>
        {
            first
        }
        Status::Interrupted | Status::TimeLimit if !second_wins => first.with_status(second.status),
        _ if second_wins => second,
        _ if first.certificate.is_none() && second.certificate.is_some() => {
            first.with_status(Status::Stalled)
        }
        _ => first,
    }
}

/// A distance in which no parameter counts for more than 1, whatever its unit.
fn relative_distance(a: &[f64], b: &[f64]) -> f64 {
    let pairs = a.iter().zip(b).filter(|(a, b)| a != b);
    norm_of(pairs.map(|(a, b)| (a - b) / (a.abs() + b.abs())))
}

#[cfg(test)]
mod tests {
    use enlsip_core::Snapshot;
    use enlsip_core::Status::{Converged, Stalled, TimeLimit};

    use super::super::certificate::examine;
    use super::super::fixture::{CIRCLE, LINEAR, point_at};
    use super::*;

    #[test]
    fn feasibility_comes_before_the_sum_of_squares() {
        CIRCLE.starting_at([2.0, 0.0], |state| {
            let ranked = [2.0, 1.9, 1.0, f64::NAN]
                .map(|x| examine(&state.current, &point_at(state, &[x, 0.0]), &[0.5]));
            for pair in ranked.windows(2) {
                assert!(is_better(state.current.problem, &pair[0], &pair[1], 0.0));
                assert!(!is_better(state.current.problem, &pair[1], &pair[0], 0.0));
            }
        });
    }

    #[test]
    fn the_lower_termination_is_chosen_and_of_equal_ones_the_certified_or_nearer() {
        LINEAR.starting_at([1.0, 1.0], |state| {
            let end = |(status, sum_of_squares, x): (Status, f64, f64)| Termination {
                status,
                sum_of_squares,
                x: vec![x, 1.0],
                ..state.examine()
            };
            for (first, second, chosen) in [
                (
                    (Converged, 2.0, 2.0),
                    (Converged, 1.0, 9.0),
                    (Converged, 9.0),
                ),
                (
                    (Converged, 1.0, 9.0),
                    (Converged, 1.0, 2.0),
                    (Converged, 2.0),
                ),
                (
                    (Converged, 1.0, 2.0),
                    (Converged, 1.0, 9.0),
                    (Converged, 2.0),
                ),
                ((Stalled, 1.0, 2.0), (Converged, 1.0, 9.0), (Converged, 9.0)),
                (
                    (Converged, 1.0, 2.0),
                    (Stalled, 1.0 - 1e-8, 9.0),
                    (Converged, 2.0),
                ),
                ((Converged, 1.0, 2.0), (Stalled, 0.5, 9.0), (Stalled, 9.0)),
                (
                    (Converged, 1.0, 2.0),
                    (TimeLimit, 2.0, 9.0),
                    (TimeLimit, 2.0),
                ),
            ] {
                let found = choose(state.current.problem, &[1.0; 2], end(first), end(second));
                assert_eq!((found.status, found.x[0]), chosen, "{first:?}, {second:?}");
            }
        });
    }

    #[test]
    fn a_termination_is_restored_whole() {
        CIRCLE.starting_at([1.0, 1.0], |state| {
            let (end, mut snapshot) = (state.examine(), Snapshot::default());
            end.save(&mut Writer(&mut snapshot), "best");
            let from = Reader::new(state.current.problem, &snapshot);
            let restored = Termination::restore(&from, "best").unwrap();
            assert_eq!(format!("{restored:?}"), format!("{:?}", Some(end)));
            assert!(Termination::restore(&from, "first").unwrap().is_none());
        });
    }
}
