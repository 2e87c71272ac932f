//! The safeguards of the modern method, with their switches and counts. Every use of one goes
//! through [`Remedies`], so that a result shows which were needed and a test can do without one.

use std::cell::Cell;

use enlsip_core::{RemedyCount, Snapshot};

use crate::Error;

macro_rules! remedies {
    ($($(#[$purpose:meta])* $variant:ident = $name:literal,)*) => {
        /// A response to a difficulty that the plain trust-region iteration does not overcome.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Remedy {
            $($(#[$purpose])* $variant,)*
        }

        /// The names of the remedies, as results report them and options disable them.
        pub const REMEDIES: &[&str] = &[$($name,)*];
    };
}

remedies! {
    /// After a poor trial, a short step from the trial point follows curved constraints and valleys.
    SecondOrderCorrection = "second_order_correction",
    /// In a curved valley, the parameters that enter linearly are solved for at each trial point.
    VariableProjection = "variable_projection",
    /// Parameters that only an equality defines are solved for at each point.
    DerivedParameters = "derived_parameters",
    /// Near a minimum, the model has the kinks of `abs`, `min` and `max`, and a step may stop on them.
    Kinks = "kinks",
    /// A bound at which a derivative is infinite moves slightly inwards.
    InnerBound = "inner_bound",
    /// The diagonal regularisation is lowered where it hides a real slope.
    LowerRegularisation = "lower_regularisation",
    /// QR replaces Cholesky's method or LDLᵀ where they are too inexact for the step.
    SwitchToQr = "switch_to_qr",
    /// A step whose length the constraints decide may exceed the radius.
    StepBeyondRadius = "step_beyond_radius",
    /// Undamped steps are tried while short ones make slow progress towards feasibility or zero residuals.
    Watchdog = "watchdog",
    /// The Gauss-Newton model replaces a second-order model that gives no usable step.
    DropCurvature = "drop_curvature",
    /// Slow restoration uses the constraints' second derivatives.
    RestorationCurvature = "restoration_curvature",
    /// The multiplier of a constraint whose gradient vanishes is extrapolated.
    ExtrapolateMultipliers = "extrapolate_multipliers",
    /// A step that removes much of the violation is good, whatever the penalty was.
    CreditFeasibility = "credit_feasibility",
    /// The penalty rises after a restoration step, so that the next step does not undo it.
    RaisePenalty = "raise_penalty",
    /// The penalty is halved at each step, so that an early large value does not slow later steps.
    HalvePenalty = "halve_penalty",
    /// An inequality that was flat and slack is weighted by its gradient at the trial point.
    ReweightInequality = "reweight_inequality",
    /// The constraints' weights rise where the objective keeps them violated.
    HeavierConstraints = "heavier_constraints",
    /// A parameter that has far outgrown its start no longer takes its scale from there.
    OutgrownScales = "outgrown_scales",
    /// The scales are taken afresh once the residuals have fallen by many orders of magnitude.
    RenewScales = "renew_scales",
    /// The radius grows tenfold after a step on which the model was all but exact.
    TenfoldGrowth = "tenfold_growth",
    /// A return to an earlier value of the objective shrinks the radius and holds the penalty.
    Cycle = "cycle",
    /// A local solve that follows a flat valley for long is given up for a cautious one.
    FlatValley = "flat_valley",
    /// A run of steps within rounding ends the local solve.
    Stagnation = "stagnation",
    /// A point that fails the certificate is checked again with first-order multipliers.
    FreshMultipliers = "fresh_multipliers",
    /// An interior-point method finds a working set that the active-set method does not settle on.
    InteriorPointStart = "interior_point_start",
    /// A barrier method takes over while the working set of a large problem does not settle.
    Barrier = "barrier",
    /// After a round without progress, blocking constraints are added a few at a time.
    SmallerAdditions = "smaller_additions",
    /// An overdetermined working set brings the interior-point method in sooner.
    OverdeterminedSet = "overdetermined_set",
    /// Constraints with zero multipliers leave the working set with those of the wrong sign.
    DropZeroMultipliers = "drop_zero_multipliers",
    /// An infeasible end point is perturbed, and solved from again.
    RestartInfeasible = "restart_infeasible",
    /// A start without values or derivatives is perturbed.
    RestartNotComputable = "restart_not_computable",
    /// Parameters that never had an effect are perturbed, in case symmetry hides a slope.
    RestartSymmetry = "restart_symmetry",
    /// Parameters on a plateau are probed at other orders of magnitude.
    RestartPlateau = "restart_plateau",
    /// A direction of negative curvature leads off a saddle point.
    RestartSaddle = "restart_saddle",
    /// After a failure or a plateau, the solve is repeated from the start with short steps.
    RestartCautious = "restart_cautious",
    /// A long solve of a small problem is repeated with short steps.
    RestartLongSolve = "restart_long_solve",
}

#[derive(Clone, Copy, Default)]
struct Entry {
    is_disabled: bool,
    tries: usize,
    successes: usize,
}

pub(crate) struct Remedies([Cell<Entry>; REMEDIES.len()]);

impl Default for Remedies {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Cell::default()))
    }
}

impl Remedies {
    /// Clears the counts, and enables all remedies but the `disabled` ones.
    pub fn reset(&self, disabled: &[String]) -> Result<(), Error> {
        if let Some(name) = disabled.iter().find(|it| !REMEDIES.contains(&it.as_str())) {
            return Err(Error::UnknownRemedy { name: name.clone() });
        }
        for (entry, name) in self.0.iter().zip(REMEDIES) {
            entry.set(Entry {
                is_disabled: disabled.iter().any(|it| it == name),
                ..Entry::default()
            });
        }
        Ok(())
    }

    /// Runs a remedy that may fail, unless it is disabled. It succeeds by returning `Some`.
    pub fn attempt<T>(&self, remedy: Remedy, work: impl FnOnce() -> Option<T>) -> Option<T> {
        let cell = &self.0[remedy as usize];
        if cell.get().is_disabled {
            return None;
        }
        let outcome = work();
        let mut entry = cell.get();
        entry.tries += 1;
        entry.successes += usize::from(outcome.is_some());
        cell.set(entry);
        outcome
    }

    /// Whether a remedy that cannot fail may be applied now. If so, it is counted as applied.
    pub fn allow(&self, remedy: Remedy) -> bool {
        self.attempt(remedy, || Some(())).is_some()
    }

    /// The remedies that have been tried.
    pub fn counts(&self) -> Vec<RemedyCount> {
        let count = |(entry, name): (&Cell<Entry>, &&'static str)| {
            let (entry, mut count) = (entry.get(), RemedyCount::default());
            (count.name, count.tries, count.successes) = (name, entry.tries, entry.successes);
            count
        };
        let all = self.0.iter().zip(REMEDIES).map(count);
        all.filter(|count| count.tries > 0).collect()
    }

    pub fn save(&self, snapshot: &mut Snapshot) {
        for count in self.counts() {
            let values = [count.tries as f64, count.successes as f64];
            snapshot.put(&format!("remedy.{}", count.name), values);
        }
    }

    /// A remedy that the snapshot does not name has not been tried.
    pub fn restore(&self, snapshot: &Snapshot) {
        for (entry, name) in self.0.iter().zip(REMEDIES) {
            let saved = snapshot.vector(&format!("remedy.{name}"), 2);
            let saved = saved.unwrap_or(&[0.0; 2]);
            // A count that no run could reach is capped, so that adding to it cannot overflow.
            let [tries, successes] = [0, 1].map(|k| saved[k] as u32 as usize);
            entry.set(Entry {
                tries,
                successes,
                ..entry.get()
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counts(remedies: &Remedies) -> Vec<(&'static str, usize, usize)> {
        let counts = remedies.counts().into_iter();
        counts.map(|it| (it.name, it.tries, it.successes)).collect()
    }

    #[test]
    fn tries_and_successes_are_counted_and_survive_a_checkpoint() {
        let (remedies, mut snapshot) = (Remedies::default(), Snapshot::default());
        assert_eq!(remedies.attempt(Remedy::Watchdog, || Some(7)), Some(7));
        assert_eq!(remedies.attempt(Remedy::Watchdog, || None::<()>), None);
        assert!(remedies.allow(Remedy::Cycle));
        remedies.save(&mut snapshot);
        let resumed = Remedies::default();
        resumed.restore(&snapshot);
        assert_eq!(counts(&resumed), [("watchdog", 2, 1), ("cycle", 1, 1)]);
    }

    #[test]
    fn a_disabled_remedy_neither_runs_nor_counts_until_the_next_reset() {
        let remedies = Remedies::default();
        remedies.reset(&["cycle".into()]).unwrap();
        remedies.restore(&Snapshot::default());
        assert_eq!(
            remedies.attempt::<()>(Remedy::Cycle, || unreachable!()),
            None
        );
        assert!(remedies.allow(Remedy::Watchdog));
        assert_eq!(counts(&remedies), [("watchdog", 1, 1)]);
        remedies.reset(&[]).unwrap();
        assert!(remedies.allow(Remedy::Cycle));
        assert_eq!(counts(&remedies), [("cycle", 1, 1)]);
    }

    #[test]
    fn an_unknown_name_is_refused() {
        let name = String::from("cycles");
        let found = Remedies::default().reset(std::slice::from_ref(&name));
        assert_eq!(found, Err(Error::UnknownRemedy { name }));
    }
}
