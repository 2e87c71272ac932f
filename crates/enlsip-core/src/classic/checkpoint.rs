//! The [`State`] as a [`Snapshot`], and back.

use super::arithmetic::all_finite;
use super::state::{Dimensions, Method, Outcome, State};
use crate::{Snapshot, SnapshotError};

/// Doubles hold every whole number up to this one.
const LARGEST_WHOLE: f64 = (1u64 << 53) as f64;

/// A part of the state that is stored as one entry. Its encoding is a file format: never change it.
trait Entry {
    fn write(&self) -> Vec<f64>;
    /// Fails unless `values` is something that `write` could have given for this problem.
    fn read(&mut self, values: &[f64]) -> Option<()>;
}

/// A value that is stored as one number.
trait Number: Copy {
    fn encode(self) -> f64;
    fn decode(value: f64) -> Option<Self>;
}

impl Number for f64 {
    fn encode(self) -> f64 {
        self
    }

    fn decode(value: f64) -> Option<Self> {
        Some(value)
    }
}

impl Number for isize {
    fn encode(self) -> f64 {
        self as f64
    }

    fn decode(value: f64) -> Option<Self> {
        (value.abs() <= LARGEST_WHOLE && value.fract() == 0.0).then_some(value as isize)
    }
}

impl Number for usize {
    fn encode(self) -> f64 {
        self as f64
    }

    fn decode(value: f64) -> Option<Self> {
        isize::decode(value)?.try_into().ok()
    }
}

/// A value that is stored as its place in a list.
trait Listed: Copy + PartialEq + 'static {
    const ALL: &[Self];
}

impl Listed for bool {
    const ALL: &[Self] = &[false, true];
}

impl Listed for Method {
    const ALL: &[Self] = &[Self::GaussNewton, Self::Subspace, Self::Newton];
}

impl Listed for Outcome {
    const ALL: &[Self] = &[Self::Normal, Self::Stalled, Self::NoDescent];
}

impl<T: Listed> Number for T {
    fn encode(self) -> f64 {
        Self::ALL.iter().take_while(|&&other| other != self).count() as f64
    }

    fn decode(value: f64) -> Option<Self> {
        Self::ALL.get(usize::decode(value)?).copied()
    }
}

/// So many numbers, no more and no fewer.
impl<T: Number> Entry for &mut [T] {
    fn write(&self) -> Vec<f64> {
        self.iter().map(|number| number.encode()).collect()
    }

    fn read(&mut self, values: &[f64]) -> Option<()> {
        (values.len() == self.len()).then_some(())?;
        for (number, &value) in self.iter_mut().zip(values) {
            *number = T::decode(value)?;
        }
        Some(())
    }
}

/// A list of constraints, of any length.
impl Entry for &mut Vec<usize> {
    fn write(&self) -> Vec<f64> {
        self.iter().map(|index| index.encode()).collect()
    }

    fn read(&mut self, values: &[f64]) -> Option<()> {
        let indices = values.iter().map(|&value| usize::decode(value));
        **self = indices.collect::<Option<_>>()?;
        Some(())
    }
}

impl Entry for &mut Dimensions {
    fn write(&self) -> Vec<f64> {
        vec![self.constraints.encode(), self.residuals.encode()]
    }

    fn read(&mut self, values: &[f64]) -> Option<()> {
        let [constraints, residuals] = values.try_into().ok()?;
        self.constraints = isize::decode(constraints)?;
        self.residuals = isize::decode(residuals)?;
        Some(())
    }
}

fn one<T: Number>(number: &mut T) -> Box<dyn Entry + '_> {
    Box::new(std::slice::from_mut(number))
}

fn all<T: Number>(numbers: &mut [T]) -> Box<dyn Entry + '_> {
    Box::new(numbers)
}

impl State {
    /// Every part of the state under its name: the one list that both directions use.
    fn entries(&mut self) -> Vec<(&'static str, Box<dyn Entry + '_>)> {
        let (set, counters) = (&mut self.working_set, &mut self.counters);
        let (previous, leftovers) = (&mut self.previous, &mut self.leftovers);
        let records = self.weights.records.as_flattened_mut();
        vec![
            ("x", all(&mut self.x)),
            ("reach", all(&mut self.reach)),
            ("constraints", all(&mut self.constraints)),
            ("working_set", Box::new(&mut set.members)),
            ("inactive", Box::new(&mut set.inactive)),
            ("marks", all(&mut set.marks)),
            ("weights", all(&mut self.weights.values)),
            ("weight_records", all(records)),
            ("iteration", one(&mut self.iteration)),
            ("function_count", one(&mut counters.functions)),
            ("jacobian_count", one(&mut counters.jacobians)),
            ("curvature_count", one(&mut counters.curvature)),
            ("step_count", one(&mut counters.steps)),
            ("sum_of_squares", one(&mut self.sum_of_squares)),
            ("last_method", one(&mut previous.method)),
            ("last_step_length", one(&mut previous.step_length)),
            ("last_working_count", one(&mut previous.working_count)),
            ("last_progress", one(&mut previous.progress)),
            ("last_constraint_size", one(&mut previous.constraint_size)),
            ("last_reducible_size", one(&mut previous.reducible_size)),
            ("last_sum_of_squares", one(&mut previous.sum_of_squares)),
            ("last_violation", one(&mut previous.constraint_squares)),
            ("older_method", one(&mut self.older_method)),
            ("older_step_length", one(&mut self.older_step_length)),
            ("last_dimensions", Box::new(&mut self.last_dimensions)),
            ("fallback", Box::new(&mut self.fallback_dimensions)),
            ("best_reduction", one(&mut self.best_reduction)),
            ("last_resort", one(&mut self.last_resort)),
            ("predicted_reduction", one(&mut self.predicted_reduction)),
            ("actual_reduction", one(&mut self.actual_reduction)),
            ("displacement", one(&mut self.displacement)),
            ("penalty", one(&mut self.penalty)),
            ("residual_size", one(&mut self.residual_size)),
            ("outcome", one(&mut self.outcome)),
            ("added", one(&mut self.added)),
            ("detours", one(&mut self.detours)),
            ("embargo", one(&mut self.embargo)),
            ("leftover_scratch", all(&mut leftovers.scratch)),
            ("leftover_slope", one(&mut leftovers.slope)),
            ("leftover_chain", all(&mut leftovers.chain)),
            ("leftover_balance", all(&mut leftovers.balance)),
            ("leftover_floor", one(&mut leftovers.floor)),
        ]
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        let mut snapshot = Snapshot::default();
        for (name, entry) in self.clone().entries() {
            snapshot.put(name, entry.write());
        }
        snapshot
    }

    /// Overwrites a state of the right sizes.
    pub(super) fn resume(&mut self, snapshot: &Snapshot) -> Result<(), SnapshotError> {
        for (name, mut entry) in self.entries() {
            let read = entry.read(snapshot.list(name)?);
            read.ok_or_else(|| SnapshotError::new(name))?;
        }
        let set = &self.working_set;
        let mut listed = [set.members.as_slice(), &set.inactive].concat();
        listed.sort_unstable();
        let lists_fit = listed.into_iter().eq(0..self.constraints.len())
            && (set.equalities..=self.x.len()).contains(&set.len());
        let checks = [
            ("x", all_finite(&self.x)),
            ("constraints", all_finite(&self.constraints)),
            ("working_set", lists_fit),
        ];
        match checks.into_iter().find(|&(_, holds)| !holds) {
            Some((name, _)) => Err(SnapshotError::new(name)),
            None => Ok(()),
        }
    }
}
