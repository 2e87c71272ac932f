//! Looking through a calibration's rows: their counts, and those to blame for a failure.

use enlsip_model::LoadedShard;
use enlsip_sparse::{LANES, NO_ROW, Order, Shard};
use rayon::iter::{IntoParallelRefIterator, ParallelIterator};

use super::calibration::Calibration;
use super::ranks::Ranks;
use crate::Solution;

/// A violation below this share of the largest is rounding, and no part of a conflict.
const NEGLIGIBLE: f64 = 1e-6;

/// The sizes of a problem.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Census {
    /// The entries of `[dimensions]` and `[sizes]`.
    pub sizes: Vec<(String, i64)>,
    /// The elements of x.
    pub parameters: usize,
    /// Those of them that their bounds fix.
    pub fixed: usize,
    /// Finite bounds, lower and upper.
    pub bounds: usize,
    /// Equality constraints.
    pub equalities: usize,
    /// Inequalities other than bounds.
    pub inequalities: usize,
    /// Residuals fitted.
    pub rows: u64,
    /// Rows left out for a missing reading.
    pub rows_skipped: u64,
    /// The structural nonzeros of the residuals' Jacobian.
    pub jacobian_nonzeros: u64,
    /// Those of the constraints' Jacobian.
    pub constraint_nonzeros: usize,
    /// Those of the factor R.
    pub factor_nonzeros: usize,
    /// The pieces that threads and ranks share out.
    pub shards: usize,
    /// About how many bytes the fullest rank needs.
    pub memory: u64,
}

/// What is not finite in a row: 0 for its value, or 1 for its derivative by a parameter; then the
/// row and that parameter. The least is the one to tell of.
type Fault = [u64; 3];

impl Calibration {
    /// Counts the parameters, the rows and the nonzeros.
    pub fn census(&self, ranks: &Ranks) -> Census {
        let (bounds, constraints) = (self.compiled.bounds(), self.compiled.constraints());
        let parameters = self.start().len();
        let dimensions = self
            .dimensions()
            .iter()
            .map(|it| (it.name.clone(), it.size() as i64));
        Census {
            sizes: dimensions
                .chain(self.compiled.sizes().iter().cloned())
                .collect(),
            parameters,
            fixed: (0..parameters).filter(|&it| bounds.is_fixed(it)).count(),
            bounds: bounds
                .lower()
                .iter()
                .chain(bounds.upper())
                .filter(|it| it.is_finite())
                .count(),
            equalities: constraints.equalities(),
            inequalities: constraints.pattern().len() - constraints.equalities(),
            rows: self.rows[0],
            rows_skipped: self.rows[1],
            jacobian_nonzeros: ranks.sum(self.shards.par_iter().map(nonzeros).sum()),
            constraint_nonzeros: constraints.pattern().columns().len(),
            factor_nonzeros: self.analysis.factor_entries(),
            shards: self.analysis.shards(),
            memory: self.memory,
        }
    }

    /// Says which residual or constraint has no finite value at `x`, or else no finite derivative.
    /// It explains [`Status::NotComputable`](crate::Status::NotComputable).
    ///
    /// # Panics
    /// If `x` is not as long as the [`start`](Self::start).
    pub fn culprit(&self, x: &[f64], ranks: &Ranks) -> Option<String> {
        let constraint = self.constraint_fault(x);
        let own: Vec<Fault> = self
            .shards
            .par_iter()
            .filter_map(|it| first_fault(it, x))
            .collect();
        let residual = ranks.gather_values(&own).concat().into_iter().min();
        let residual = residual.map(|it| (it, "residual", self.compiled.describe_row(it[1])));
        let constraint =
            constraint.map(|it| (it, "constraint", self.constraint_name(it[1] as usize)));
        let ([order, _, parameter], kind, name) = residual
            .into_iter()
            .chain(constraint)
            .min_by_key(|(fault, ..)| fault[0])?;
        let lack = match order {
            0 => "value".to_owned(),
            _ => format!(
                "derivative by `{}`",
                self.parameter_name(parameter as usize)?
            ),
        };
        Some(format!("the {kind} `{}` has no finite {lack}", name?))
    }

    /// Names what keeps a point of least violation from being feasible: the violated constraints,
    /// worst first, and then the inequalities and bounds that bar the way to less violation. It
    /// explains [`Status::Infeasible`](crate::Status::Infeasible).
    ///
    /// # Panics
    /// If `solution` is not one of this model.
    pub fn conflicts(&self, solution: &Solution) -> Vec<String> {
        let (constraints, x) = (self.compiled.constraints(), &solution.x);
        let (pattern, (values, slopes)) = (constraints.pattern(), self.linearise_constraints(x));
        let gradient = |row| {
            pattern
                .row(row)
                .iter()
                .map(|&j| j as usize)
                .zip(&slopes[pattern.range(row)])
        };
        let floor = NEGLIGIBLE * solution.max_violation;
        let is_violated = |row: &usize| {
            values[*row] < -floor || (*row < constraints.equalities() && values[*row] > floor)
        };
        let mut rows: Vec<usize> = (0..values.len()).filter(is_violated).collect();
        rows.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));

        // The direction in which the sum of the squared violations falls fastest.
        let mut descent = vec![0.0; x.len()];
        for &row in &rows {
            gradient(row).for_each(|(j, slope)| descent[j] -= values[row] * slope);
        }
        let is_barring = |&row: &usize| {
            let change: f64 = gradient(row).map(|(j, slope)| slope * descent[j]).sum();
            change < 0.0 || (change > 0.0 && row < constraints.equalities())
        };
        let met = solution
            .active
            .iter()
            .copied()
            .filter(|row| !is_violated(row));
        rows.extend(met.filter(is_barring));

        let (lower, upper) = (
            self.compiled.bounds().lower(),
            self.compiled.bounds().upper(),
        );
        let bound = |j: usize| {
            let is_in_conflict =
                |slack: f64, push: f64| slack < -floor || (slack <= 0.0 && push > 0.0);
            let sides = [
                ("lower", x[j] - lower[j], -descent[j]),
                ("upper", upper[j] - x[j], descent[j]),
            ];
            let (side, ..) = sides
                .into_iter()
                .find(|&(_, slack, push)| is_in_conflict(slack, push))?;
            Some(format!("the {side} bound of {}", self.parameter_name(j)?))
        };
        let names = rows.into_iter().filter_map(|row| self.constraint_name(row));
        names.chain((0..x.len()).filter_map(bound)).collect()
    }

    /// The constraints' values, and their derivatives in the order of their pattern.
    fn linearise_constraints(&self, x: &[f64]) -> (Vec<f64>, Vec<f64>) {
        assert_eq!(x.len(), self.start().len(), "one value for each parameter");
        let pattern = self.compiled.constraints().pattern();
        let (mut values, mut slopes) =
            (vec![0.0; pattern.len()], vec![0.0; pattern.columns().len()]);
        self.compiled
            .constraints()
            .evaluate(x, &mut values, Some(&mut slopes));
        (values, slopes)
    }

    fn constraint_fault(&self, x: &[f64]) -> Option<Fault> {
        let pattern = self.compiled.constraints().pattern();
        let (values, slopes) = self.linearise_constraints(x);
        if let Some(row) = values.iter().position(|value| !value.is_finite()) {
            return Some([0, row as u64, 0]);
        }
        let entry = slopes.iter().position(|slope| !slope.is_finite())?;
        let row = pattern.starts().partition_point(|&start| start <= entry) - 1;
        Some([1, row as u64, pattern.columns()[entry].into()])
    }
}

fn first_fault(shard: &LoadedShard, x: &[f64]) -> Option<Fault> {
    let mut evaluator = shard.evaluator(x, Order::Jacobian);
    let (mut numbers, mut columns) = (Vec::new(), Vec::new());
    let in_batch = |batch| {
        let rows = evaluator.evaluate(batch);
        let entries = rows
            .residuals
            .iter()
            .chain(rows.jacobian)
            .flat_map(|lanes| lanes.0);
        let mut faulty = entries
            .enumerate()
            .filter(|(_, entry)| !entry.is_finite())
            .peekable();
        faulty.peek()?;
        shard.row_numbers(batch, &mut numbers);
        shard.columns(batch, &mut columns);
        let numbers = numbers.as_flattened();
        let fault = |(entry, _): (usize, f64)| {
            let row = numbers[entry % numbers.len()];
            match (entry / numbers.len()).checked_sub(1) {
                None => [0, row, 0],
                Some(operand) => [1, row, columns[operand][entry % LANES].into()],
            }
        };
        faulty.map(fault).min()
    };
    (0..shard.batches()).filter_map(in_batch).min()
}

fn nonzeros(shard: &LoadedShard) -> u64 {
    let (mut numbers, mut columns, mut distinct) = (Vec::new(), Vec::new(), Vec::new());
    let mut count = 0;
    for batch in 0..shard.batches() {
        shard.row_numbers(batch, &mut numbers);
        shard.columns(batch, &mut columns);
        for lane in 0..LANES {
            distinct.clear();
            distinct.extend(columns.iter().map(|operand| operand[lane]));
            distinct.sort_unstable();
            distinct.dedup();
            count += distinct.len() * numbers.iter().filter(|row| row[lane] != NO_ROW).count();
        }
    }
    count as u64
}
