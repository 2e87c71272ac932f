//! Counts and times of the solve in progress.

use std::cell::{Cell, RefCell};

use enlsip_core::{Evaluations, Snapshot, SnapshotError, Work};

use crate::Order;

#[derive(Default)]
pub(crate) struct Ledger {
    pub evaluations: RefCell<Evaluations>,
    pub work: RefCell<Work>,
    /// Seconds, as are the next two.
    pub passes: Cell<f64>,
    pub factorisations: Cell<f64>,
    pub standard_errors: Cell<f64>,
}

impl Ledger {
    pub fn count_pass(&self, order: Order) {
        let mut evaluations = self.evaluations.borrow_mut();
        evaluations.residuals += 1;
        evaluations.jacobians += usize::from(order > Order::Values);
        evaluations.passes += 1;
    }

    pub fn clear(&self) {
        self.for_each_count(|_, count| *count = 0);
        for clock in [&self.passes, &self.factorisations, &self.standard_errors] {
            clock.set(0.0);
        }
    }

    /// The counts go into a checkpoint, so that a resumed run reports those of an undisturbed one.
    pub fn save(&self, snapshot: &mut Snapshot) {
        self.for_each_count(|name, count| snapshot.put(name, [*count as f64]));
    }

    pub fn restore(&self, snapshot: &Snapshot) -> Result<(), SnapshotError> {
        let mut outcome = Ok(());
        self.for_each_count(|name, count| match snapshot.count(name) {
            Ok(saved) => *count = saved,
            Err(error) => outcome = Err(error),
        });
        outcome
    }

    fn for_each_count(&self, mut visit: impl FnMut(&str, &mut usize)) {
        let (mut evaluations, mut work) = (self.evaluations.borrow_mut(), self.work.borrow_mut());
        visit("count.residuals", &mut evaluations.residuals);
        visit("count.jacobians", &mut evaluations.jacobians);
        visit("count.passes", &mut evaluations.passes);
        visit("count.refactorisations", &mut work.refactorisations);
        visit("count.updates", &mut work.updates);
        visit("count.solves", &mut work.solves);
        visit("count.qr_passes", &mut work.qr_passes);
        visit("count.dense_steps", &mut work.dense_steps);
    }
}
