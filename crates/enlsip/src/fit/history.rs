//! What is remembered of the iterates: their table, and the best of them.

use enlsip_core::classic::Row;
use enlsip_io::result::{Column, Entries};

use crate::{Evaluations, Iterate, Snapshot, StepKind};

/// A point that violates nothing by more counts as feasible, as in the classic method's check.
const FEASIBLE: f64 = 1e-6;

/// The history's entries in a checkpoint start with this. The solver's do not.
const PREFIX: &str = "journal.";

/// A kind of step is stored as its position here. Checkpoints depend on the order.
const STEPS: [StepKind; 7] = [
    StepKind::Start,
    StepKind::GaussNewton,
    StepKind::Subspace,
    StepKind::Newton,
    StepKind::Restoring,
    StepKind::Restart,
    StepKind::Barrier,
];

/// How a column is read off an iterate.
#[derive(Clone, Copy)]
enum Reading {
    Count(fn(&Iterate<'_>) -> usize),
    Number(fn(&Iterate<'_>) -> f64),
    Step,
    /// From the classic table's row for the step that led here; NaN without one.
    Classic(fn(&Row) -> f64),
}

const COLUMNS: [(&str, Reading); 17] = [
    ("iteration", Reading::Count(|it| it.iteration)),
    ("sum_of_squares", Reading::Number(|it| it.sum_of_squares)),
    ("max_violation", Reading::Number(|it| it.max_violation)),
    ("active", Reading::Count(|it| it.working_set.len())),
    ("step", Reading::Step),
    ("step_length", Reading::Number(|it| it.step_length)),
    ("damping", Reading::Number(|it| it.damping)),
    ("passes", Reading::Count(|it| it.evaluations.passes)),
    (
        "constraint_squares",
        Reading::Classic(|it| it.constraint_squares),
    ),
    ("stationarity", Reading::Classic(|it| it.stationarity)),
    ("direction_norm", Reading::Classic(|it| it.direction_norm)),
    (
        "constraint_dimension",
        Reading::Classic(|it| it.constraint_dimension as f64),
    ),
    (
        "residual_dimension",
        Reading::Classic(|it| it.residual_dimension as f64),
    ),
    (
        "convergence_speed",
        Reading::Classic(|it| it.convergence_speed),
    ),
    ("largest_weight", Reading::Classic(|it| it.largest_weight)),
    (
        "predicted_reduction",
        Reading::Classic(|it| it.predicted_reduction),
    ),
    (
        "actual_reduction",
        Reading::Classic(|it| it.actual_reduction),
    ),
];

/// A point that the solver has visited.
#[derive(Clone, Debug)]
pub(super) struct Point {
    pub x: Vec<f64>,
    pub sum_of_squares: f64,
    pub max_violation: f64,
}

/// The iterates so far, those of the runs before a resumption included.
#[derive(Debug, Default)]
pub(super) struct History {
    rows: Vec<[f64; COLUMNS.len()]>,
    pub best: Option<Point>,
    /// Those of the last iterate of this run.
    pub evaluations: Evaluations,
}

/// Lower is better: feasible points first, by their fit, and the others by their violation.
fn merit(sum_of_squares: f64, max_violation: f64) -> (u8, f64) {
    match max_violation {
        _ if !(sum_of_squares + max_violation).is_finite() => (2, 0.0),
        ..=FEASIBLE => (0, sum_of_squares),
        _ => (1, max_violation),
    }
}

impl History {
    pub fn record(&mut self, iterate: &Iterate<'_>) {
        self.rows.push(COLUMNS.map(|(_, reading)| match reading {
            Reading::Count(count) => count(iterate) as f64,
            Reading::Number(number) => number(iterate),
            Reading::Classic(number) => iterate.row.map_or(f64::NAN, number),
            Reading::Step => STEPS.iter().take_while(|it| **it != iterate.step).count() as f64,
        }));
        self.evaluations = iterate.evaluations;
        let new = merit(iterate.sum_of_squares, iterate.max_violation);
        let is_better = |best: &Point| new <= merit(best.sum_of_squares, best.max_violation);
        if self.best.as_ref().is_none_or(is_better) {
            self.best = Some(Point {
                x: iterate.x.to_vec(),
                sum_of_squares: iterate.sum_of_squares,
                max_violation: iterate.max_violation,
            });
        }
    }

    /// The number of iterates.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The number of the last iterate.
    pub fn iteration(&self) -> Option<usize> {
        self.rows.last().map(|row| row[0] as usize)
    }

    /// The history of a result file.
    pub fn columns(&self) -> Vec<Column> {
        let step = |code: f64| STEPS.get(code as usize).map_or("", |step| step.name());
        let column = |(position, (name, reading)): (usize, (&str, Reading))| {
            let values = self.rows.iter().map(|row| row[position]);
            let entries = match reading {
                Reading::Count(_) => Entries::Counts(values.map(|it| it as i64).collect()),
                Reading::Classic(_) if values.clone().all(f64::is_nan) => return None,
                Reading::Number(_) | Reading::Classic(_) => Entries::Numbers(values.collect()),
                Reading::Step => Entries::Labels(values.map(|it| step(it).to_owned()).collect()),
            };
            Some(Column::new(name, entries))
        };
        COLUMNS.into_iter().enumerate().filter_map(column).collect()
    }

    /// Adds the first `count` iterates, and the best point, to a solver's state.
    pub fn save(&self, count: usize, state: &mut Snapshot) {
        for (position, (name, _)) in COLUMNS.iter().enumerate() {
            let values = self.rows[..count].iter().map(|row| row[position]);
            state.put(&format!("{PREFIX}{name}"), values);
        }
        if let Some(best) = &self.best {
            let values = [best.sum_of_squares, best.max_violation];
            let values = values.iter().chain(&best.x).copied();
            state.put(&format!("{PREFIX}best"), values);
        }
    }

    /// What [`save`](Self::save) added. A column that another release did not write is NaN.
    pub fn restore(state: &Snapshot, parameters: usize) -> Self {
        let list = |name: &str| state.list(&format!("{PREFIX}{name}")).unwrap_or_default();
        let columns = COLUMNS.map(|(name, _)| list(name));
        let row = |row: usize| columns.map(|column| column.get(row).copied().unwrap_or(f64::NAN));
        let best = match *list("best") {
            [sum_of_squares, max_violation, ref x @ ..] if x.len() == parameters => Some(Point {
                x: x.to_vec(),
                sum_of_squares,
                max_violation,
            }),
            _ => None,
        };
        Self {
            rows: (0..columns[0].len()).map(row).collect(),
            best,
            ..Self::default()
        }
    }
}
