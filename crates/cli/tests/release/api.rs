//! Every documented item of the crate `enlsip` in release 0.1.0, with its signature, fields,
//! variants and traits. Nothing here runs: a break of that API fails the build.
//!
//! Add to this file at a release. Never change a line of it to make it compile.

#![allow(dead_code, reason = "compiling is the test")]

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::{Path, PathBuf};

use enlsip::compare::{self, Decision, Parting, Visit};
use enlsip::model::{Calibration, Model, ModelBuilder, Ranks, Score};
use enlsip::{
    Builder, Certificate, ClassicOptions, Comparison, Control, DerivativeMismatch, Error,
    Evaluations, Factorisation, Function, Iterate, Method, Observer, Options, ParameterState,
    Problem, Snapshot, Solution, Solver, Status, StepKind, Timings, Uncertainty, WeightNorm, Work,
};

/// Each of the types implements all of the traits.
macro_rules! implement {
    ($($kind:ty),+ => $($traits:tt)+) => {
        const _: () = {
            const fn require<T: $($traits)+>() {}
            $(require::<$kind>();)+
        };
    };
}

/// The type has these public fields, of exactly these types.
macro_rules! fields {
    ($kind:ty { $($field:ident: $type:ty),+ $(,)? }) => {
        const _: fn(&mut $kind) = |it| {
            $(let _: *mut $type = &raw mut it.$field;)+
        };
    };
}

/// The enum has these variants without fields, and the usual traits.
macro_rules! variants {
    ($kind:ident { $($variant:ident),+ $(,)? }) => {
        const _: &[$kind] = &[$($kind::$variant),+];
        implement!($kind => Copy + Debug + Eq + Send + Sync);
    };
}

mod options {
    use super::*;

    variants!(Solver { Sparse, Dense });
    variants!(Method { Modern, Classic });
    variants!(Factorisation {
        Automatic,
        Qr,
        Cholesky
    });
    variants!(WeightNorm { Euclidean, Maximum });
    implement!(Solver, Method, Factorisation, WeightNorm => Default);
    implement!(Options, ClassicOptions => Clone + Debug + Default + Send + Sync);
    implement!(ClassicOptions => PartialEq);
    fields!(Options {
        solver: Solver,
        method: Method,
        max_iterations: Option<usize>,
        factorisation: Factorisation,
        standard_errors: bool,
        memory_limit: u64,
        classic: ClassicOptions,
        differenced_residuals: bool,
        differenced_constraints: bool,
    });
    fields!(ClassicOptions {
        iteration_limit: Option<usize>,
        rank_tolerance: f64,
        relative_tolerance: f64,
        absolute_tolerance: f64,
        step_tolerance: f64,
        constraint_tolerance: f64,
        weight_norm: WeightNorm,
        row_scaling: bool,
        newton: bool,
        initial_weights: Vec<f64>,
        difference_step: f64,
    });
    const _: fn(&Options) -> Method = Options::effective_method;
}

mod outcomes {
    use super::*;

    implement!(Error => std::error::Error + Send + Sync + 'static);
    const _: [fn(String) -> Error; 3] = [Error::Invalid, Error::Refused, Error::System];

    variants!(Status {
        Converged,
        IterationLimit,
        TimeLimit,
        Infeasible,
        NotComputable,
        Stalled,
        Interrupted,
    });
    implement!(Status => Display + Hash);
    const _: fn(Status) -> &'static str = Status::name;
    const _: fn(&str) -> Option<Status> = Status::from_name;

    variants!(ParameterState {
        Free,
        AtLower,
        AtUpper,
        Fixed,
        Undetermined
    });
    const _: () = {
        use ParameterState::{AtLower, AtUpper, Fixed, Free, Undetermined};
        assert!(Free as u8 == 0 && AtLower as u8 == 1 && AtUpper as u8 == 2);
        assert!(Fixed as u8 == 3 && Undetermined as u8 == 4);
    };

    implement!(Solution, Uncertainty => Clone + Debug + Send + Sync);
    implement!(Uncertainty => Default);
    implement!(
        Evaluations, Certificate, Work, Timings => Copy + Debug + Default + PartialEq + Send + Sync
    );
    implement!(Evaluations, Work => Eq);
    fields!(Solution {
        status: Status,
        x: Vec<f64>,
        sum_of_squares: f64,
        max_violation: f64,
        iterations: usize,
        evaluations: Evaluations,
        constraints: Vec<f64>,
        multipliers: Vec<f64>,
        bound_multipliers: Vec<f64>,
        active: Vec<usize>,
        certificate: Option<Certificate>,
        uncertainty: Option<Uncertainty>,
        exit_code: Option<i32>,
        work: Work,
        timings: Timings,
    });
    fields!(Evaluations {
        residuals: usize,
        jacobians: usize,
        passes: usize
    });
    fields!(Certificate {
        feasibility: f64,
        stationarity: f64,
        multiplier_signs: f64,
        complementarity: f64,
        zero_residual: bool,
    });
    fields!(Uncertainty {
        standard_errors: Vec<f64>,
        states: Vec<ParameterState>,
        degrees_of_freedom: usize,
    });
    fields!(Work {
        refactorisations: usize,
        updates: usize,
        solves: usize,
        qr_passes: usize,
        dense_steps: usize,
    });
    fields!(Timings {
        passes: f64,
        factorisations: f64,
        subproblems: f64,
        standard_errors: f64,
        communication: f64,
        waiting: f64,
    });
}

mod observers {
    use super::*;

    variants!(StepKind {
        Start,
        GaussNewton,
        Subspace,
        Newton,
        Restoring,
        Restart
    });
    implement!(StepKind => Default);
    const _: fn(StepKind) -> &'static str = StepKind::name;

    variants!(Control {
        Continue,
        Stop,
        OutOfTime
    });
    const _: fn(Control) -> Option<Status> = Control::status;

    implement!(Iterate<'_>, Snapshot => Clone + Debug + Default + Send + Sync);
    fields!(Iterate<'_> {
        iteration: usize,
        x: &[f64],
        sum_of_squares: f64,
        max_violation: f64,
        working_set: &[usize],
        step: StepKind,
        step_length: f64,
        damping: f64,
        evaluations: Evaluations,
    });

    fn snapshot(state: &mut Snapshot) -> Option<(&str, &[f64])> {
        let (): () = state.put("name", std::iter::once(1.0));
        state.entries().next()
    }

    /// An observer needs only one method, and need not be `Send`.
    struct Least(std::rc::Rc<()>);

    impl Observer for Least {
        fn iterate(&mut self, _: &Iterate<'_>) -> Control {
            Control::Continue
        }
    }

    struct Saving(Vec<Snapshot>);

    impl Observer for Saving {
        fn iterate(&mut self, _: &Iterate<'_>) -> Control {
            Control::Stop
        }

        fn checkpoint(&mut self, state: &dyn Fn() -> Snapshot) {
            self.0.push(state());
        }
    }

    fn closure(observer: &mut impl FnMut(&Iterate<'_>) -> Control) -> &mut dyn Observer {
        observer
    }
}

mod closures {
    use super::*;

    variants!(Function {
        Residuals,
        Equalities,
        Inequalities
    });
    implement!(Problem<'_>, Builder<'_> => Send + Sync);
    implement!(DerivativeMismatch => Copy + Debug + Display + PartialEq + Send + Sync);
    fields!(DerivativeMismatch {
        function: Function,
        row: usize,
        parameter: usize,
        given: f64,
        estimate: f64,
    });

    /// The arguments have no more than the released bounds, and the closure may borrow for `'a`.
    fn build<'a, F: Fn(&[f64], &mut [f64]) + Send + Sync + 'a>(
        start: impl Into<Vec<f64>>,
        rows: usize,
        [residuals, equalities, inequalities, block, jacobian]: [F; 5],
        parameters: impl IntoIterator<Item = usize>,
        bounds: impl IntoIterator<Item = std::ops::RangeInclusive<f64>>,
    ) -> Result<Problem<'a>, Error> {
        let builder: Builder<'a> = Problem::builder(start);
        let builder: Builder<'a> = builder.residuals(rows, residuals);
        let builder: Builder<'a> = builder.equalities(rows, equalities);
        let builder: Builder<'a> = builder.inequalities(rows, inequalities);
        let builder: Builder<'a> = builder.block(Function::Residuals, rows, parameters, block);
        let builder: Builder<'a> = builder.jacobian(jacobian);
        let builder: Builder<'a> = builder.bounds(bounds);
        builder.build()
    }

    fn solve(problem: &Problem<'_>, options: &Options, observer: &mut dyn Observer, x: &[f64]) {
        let _: Result<Solution, Error> = problem.solve(options);
        let _: Result<Solution, Error> = problem.solve_observed(options, observer);
        let _: Result<Comparison, Error> = problem.compare(options, 1e-7_f64);
        let _: Result<Vec<DerivativeMismatch>, Error> = problem.check_derivatives(x);
    }
}

mod comparisons {
    use super::*;

    variants!(Decision {
        WorkingSet,
        KindOfStep,
        Dimensions,
        StepLength,
        Direction,
        Stopping
    });
    implement!(Comparison, compare::Path, Visit => Clone + Debug + Send + Sync);
    implement!(Parting => Copy + Debug + Eq + Send + Sync);
    fields!(compare::Comparison {
        dense: compare::Path,
        sparse: compare::Path,
        parting: Option<Parting>,
        reference_parting: Option<usize>,
    });
    fields!(compare::Path { visits: Vec<Visit>, solution: Solution, seconds: f64 });
    fields!(Visit {
        x: Vec<f64>,
        sum_of_squares: f64,
        step: StepKind,
        step_length: f64,
        working_set: Vec<usize>,
    });
    fields!(Parting {
        iteration: usize,
        decision: Decision
    });
    const _: fn(Decision) -> &'static str = Decision::name;
    const _: fn(&Visit, &Visit) -> f64 = Visit::distance;
    const _: fn(&Comparison) -> bool = Comparison::is_within_rounding;
}

mod model_files {
    use super::*;

    implement!(ModelBuilder, Score => Clone + Debug + Send + Sync);
    implement!(Score => PartialEq);
    implement!(Model => Debug + Send + Sync + 'static);
    implement!(Calibration<'_> => Debug);
    implement!(Ranks => Debug + Default + 'static);
    fields!(Score {
        name: String,
        rows: u64,
        rows_predicted: u64,
        rows_scored: u64,
        rmse: f64,
        mae: f64,
        bias: f64,
    });

    const _: fn() -> Ranks = Ranks::alone;
    const _: fn() -> Result<Ranks, Error> = Ranks::world;
    const _: [fn(&Ranks) -> usize; 2] = [Ranks::rank, Ranks::count];

    const _: fn(ModelBuilder, &str, f64) -> ModelBuilder = ModelBuilder::set;
    const _: fn(&ModelBuilder) -> Result<Model, Error> = ModelBuilder::open;
    const _: fn(&ModelBuilder, &Ranks) -> Result<Model, Error> = ModelBuilder::open_on;
    const _: fn(&Model) -> Option<&str> = Model::title;
    const _: for<'a> fn(&'a Model, &Options) -> Result<Calibration<'a>, Error> = Model::load;
    const _: for<'a> fn(&'a Model, &'a Ranks, &Options) -> Result<Calibration<'a>, Error> =
        Model::load_on;

    fn paths(model: &Model, first: impl AsRef<Path>, second: impl AsRef<Path>) {
        let builder: ModelBuilder = Model::builder(&first);
        let _: ModelBuilder = builder.data(&second);
        let _: Result<Vec<Score>, Error> = model.predict(first, second);
    }

    fn start(it: &mut Calibration<'_>, path: impl AsRef<Path>) {
        let _: &[f64] = it.start();
        let _: &mut [f64] = it.start_mut();
        let _: Result<Vec<String>, Error> = it.start_from(path);
    }

    fn solve(it: &Calibration<'_>, options: &Options, observer: &mut dyn Observer) {
        let _: Result<Solution, Error> = it.solve(options);
        let _: Result<Solution, Error> = it.solve_observed(options, observer);
        let _: Result<Solution, Error> = it.resume(options, observer, None::<&Snapshot>);
        let _: Result<Comparison, Error> = it.compare(options, 1e-7_f64);
    }

    /// The slice that `parameter` returns may outlive the calibration.
    fn read<'x>(it: &Calibration<'_>, solution: &'x Solution, path: PathBuf) -> Option<&'x [f64]> {
        let _: &[String] = it.warnings();
        let _: Option<String> = it.parameter_name(0_usize);
        let _: Option<String> = it.constraint_name(0_usize);
        let _: Option<String> = it.culprit(solution.x.as_slice());
        let _: Vec<String> = it.conflicts(solution);
        let _: Result<(), Error> = it.write(path, solution, &Options::default());
        it.parameter("name", solution.x.as_slice())
    }
}
