//! What the two entry points share: one run, from the caller's variables and back into them.

use std::panic::{AssertUnwindSafe, catch_unwind};

use enlsip_core::classic::backend::Occasion;
use enlsip_core::classic::{Ending, Exit, Options, Sizes, WeightNorm};
use enlsip_dense::callbacks::{self, Callbacks};

use crate::printing::Table;
use crate::protocol::{Callback, Subroutine, Subroutines};

/// `EXIT` for input that is not valid.
pub(crate) const INVALID: i32 = -1;
/// `NORM` for the maximum norm; 1 and 2 are the Euclidean one.
pub(crate) const MAXIMUM_NORM: i32 = 0;
/// The default `NORM`.
pub(crate) const EUCLIDEAN_NORM: i32 = 2;

/// The arguments of `NLSNIP` that are not scratch: those that are only read by value, the others
/// by address.
pub(crate) struct Call {
    pub x: *mut f64,
    pub n: i32,
    pub m: i32,
    pub p: *mut i32,
    pub l: i32,
    /// `MDC`, `MDA`, `MDG`, `MDF`.
    pub leading_dimensions: [i32; 4],
    /// `TOL`, `EPSREL`, `EPSABS`, `EPSX`, `EPSH`.
    pub tolerances: [f64; 5],
    pub weights: *mut f64,
    pub table: Table,
    pub iteration_limit: i32,
    pub norm: *mut i32,
    pub scale: i32,
    pub newton: bool,
    /// `FFUNC`, `HFUNC`.
    pub callbacks: [Option<Callback>; 2],
    pub objective: *mut f64,
    /// `K`, `FUNCEV`, `JACEV`, `SECEV`, `LINEV`.
    pub counts: [*mut i32; 5],
    /// `RANKA`, `RANK`.
    pub ranks: [*mut i32; 2],
    pub residuals: *mut f64,
    pub constraints: *mut f64,
    pub active: *mut i32,
    pub speed: *mut f64,
}

impl Call {
    /// Runs the method and returns `EXIT`. A panic, which would be a fault of this library, is
    /// reported on standard error and becomes −1.
    ///
    /// # Safety
    /// The addresses and callbacks must be as `fortran-interface.md` §2 describes them.
    pub unsafe fn run(mut self) -> i32 {
        // SAFETY: passed on from the caller.
        catch_unwind(AssertUnwindSafe(|| unsafe { self.solve() })).unwrap_or(INVALID)
    }

    /// # Safety
    /// As for [`run`](Self::run).
    unsafe fn solve(&mut self) -> i32 {
        let ([Some(ffunc), Some(hfunc)], 1.., 1.., 0..) = (self.callbacks, self.n, self.m, self.l)
        else {
            // Not even the starting pair can be evaluated safely.
            return INVALID;
        };
        let [n, m, l] = [self.n, self.m, self.l].map(|size| size as usize);
        let [mdc, mda, ..] = self.leading_dimensions;
        // SAFETY: X has N entries and W has L; P and NORM are scalars; the callbacks keep to the protocol.
        let (start, weights, p, norm, mut subroutines) = unsafe {
            let subroutines = Subroutines {
                residuals: Subroutine::new(ffunc, m, mdc),
                constraints: Subroutine::new(hfunc, l, mda),
            };
            let (start, weights) = (read(self.x, n), read(self.weights, l));
            (start, weights, *self.p, *self.norm, subroutines)
        };
        let options = self.options(weights, norm);
        let sizes = Sizes::new(n, m, l, p.max(0) as usize);

        let (exit, ending) = if self.is_valid(p, norm) {
            let table = &mut self.table;
            let ending =
                callbacks::run(&mut subroutines, sizes, &start, &options, table, None).ok();
            (ending.as_ref().map(|ending| ending.exit), ending)
        } else {
            // The original evaluates before it checks, so −7 comes before −1.
            let (r, c) = (&mut vec![0.0; m], &mut vec![0.0; l]);
            let computable = subroutines.pair(&start, Occasion::Start, r, c) == Ok(true);
            ((!computable).then_some(Exit::NotComputable), None)
        };
        // SAFETY: F has at least M entries and H has L; the rest is passed on from the caller.
        unsafe {
            write(self.residuals, subroutines.residuals.values());
            write(self.constraints, subroutines.constraints.values());
            self.write_counts([0, 1, 0, 0, 0]);
            if let Some(ending) = ending.filter(|ending| ending.residuals.is_some()) {
                self.write_results(&ending);
                if options.weight_norm_for(n) == WeightNorm::Maximum {
                    update(self.norm, MAXIMUM_NORM);
                }
            }
        }
        exit.map_or(INVALID, Exit::code)
    }

    /// The conditions that [`Options::validate`] knows nothing of.
    fn is_valid(&self, p: i32, norm: i32) -> bool {
        let [mdc, mda, mdg, mdf] = self.leading_dimensions;
        p >= 0
            && mdc >= self.m
            && mda >= self.l
            && mdg >= self.n
            && (mdf >= self.n || self.l <= p)
            && (MAXIMUM_NORM..=EUCLIDEAN_NORM).contains(&norm)
            && self.scale >= 0
    }

    fn options(&self, weights: Vec<f64>, norm: i32) -> Options {
        let mut options = Options::default();
        [
            options.rank_tolerance,
            options.relative_tolerance,
            options.absolute_tolerance,
            options.step_tolerance,
            options.constraint_tolerance,
        ] = self.tolerances;
        options.iteration_limit = Some(self.iteration_limit.max(0) as usize);
        if norm == MAXIMUM_NORM {
            options.weight_norm = WeightNorm::Maximum;
        }
        options.row_scaling = self.scale > 0;
        options.newton = self.newton;
        // An uninitialised NaN is not positive, so it too means "choose automatically".
        options.initial_weights = weights.into_iter().map(|weight| weight.max(0.0)).collect();
        options
    }

    /// # Safety
    /// As for [`run`](Self::run).
    unsafe fn write_counts(&self, counts: [usize; 5]) {
        for (target, count) in self.counts.into_iter().zip(counts) {
            // SAFETY: each is an INTEGER of the caller's.
            unsafe { *target = integer(count) };
        }
    }

    /// # Safety
    /// As for [`run`](Self::run).
    unsafe fn write_results(&self, ending: &Ending<Vec<f64>>) {
        let (sizes, counters) = (ending.sizes, ending.counters);
        let capacity = sizes.constraints.min(sizes.parameters);
        let members = ending.working_set.iter().take(capacity);
        let numbers: Vec<i32> = members.map(|member| integer(member + 1)).collect();
        let marks = ending.marks[sizes.equalities..].iter();
        let marks: Vec<i32> = marks.map(|&mark| mark as i32).collect();
        // SAFETY: the vectors have the lengths N, M and L of their targets, and ACTIVE has room
        // for min(L, N) members and L marks.
        unsafe {
            write(self.x, &ending.x);
            write(self.residuals, ending.residuals.as_deref().unwrap_or(&[]));
            write(self.constraints, &ending.constraints);
            write(self.weights, &ending.weights);
            write(self.active, &numbers);
            write(self.active.add(capacity), &marks);
            *self.objective = ending.sum_of_squares * 0.5;
            self.write_counts([
                ending.iterations,
                counters.functions,
                counters.jacobians,
                counters.curvature,
                counters.steps,
            ]);
            if let Some(((constraints, residuals), speed)) =
                ending.ranks.zip(ending.convergence_factor)
            {
                update(self.p, integer(numbers.len()));
                *self.ranks[0] = integer(constraints);
                *self.ranks[1] = integer(constraints + residuals);
                *self.speed = speed;
            }
        }
    }
}

fn integer(count: usize) -> i32 {
    count.try_into().unwrap_or(i32::MAX)
}

/// # Safety
/// `source` must have `length` entries.
unsafe fn read(source: *const f64, length: usize) -> Vec<f64> {
    // SAFETY: each index is below `length`.
    (0..length).map(|i| unsafe { *source.add(i) }).collect()
}

/// # Safety
/// `target` must have room for `values`.
unsafe fn write<T: Copy>(target: *mut T, values: &[T]) {
    for (i, &value) in values.iter().enumerate() {
        // SAFETY: each index is below the length of `values`.
        unsafe { *target.add(i) = value };
    }
}

/// Writes only a change, since a caller may have passed a constant in read-only memory.
///
/// # Safety
/// `target` must be an INTEGER of the caller's.
unsafe fn update(target: *mut i32, value: i32) {
    // SAFETY: passed on from the caller.
    unsafe {
        if *target != value {
            *target = value;
        }
    }
}
