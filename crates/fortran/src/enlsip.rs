//! `ENLSIP`: defaults, and options and results packed in two arrays (`fortran-interface.md` §1).

use enlsip_core::classic::Options;

use crate::call::{Call, EUCLIDEAN_NORM, INVALID, MAXIMUM_NORM};
use crate::printing::Table;
use crate::protocol::Callback;

/// The default `NOUT`.
const DEFAULT_UNIT: i32 = 10;
/// The place of the first weight in `WREAL`, from 0.
const FIRST_WEIGHT: usize = 7;

/// `SUBROUTINE ENLSIP(X, N, M, P, L, MDI, MDR, FFUNC, HFUNC, WINT, WREAL, EXIT, F, H, ACTIVE)`.
///
/// # Safety
/// Every argument must be as `docs/method/fortran-interface.md` §1 describes it, and the callbacks
/// must keep to its §3.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn enlsip_(
    x: *mut f64,
    n: *const i32,
    m: *const i32,
    p: *mut i32,
    l: *const i32,
    mdi: *const i32,
    mdr: *const i32,
    ffunc: Option<Callback>,
    hfunc: Option<Callback>,
    wint: *mut i32,
    wreal: *mut f64,
    exit: *mut i32,
    f: *mut f64,
    h: *mut f64,
    active: *mut i32,
) {
    // SAFETY: the scalars are the caller's promise. The work arrays are touched only within the
    // lengths that have been checked, which for such sizes exceed 13 and L + 7. They are borrowed
    // only while no callback runs.
    unsafe {
        let (n, m, l) = (*n, *m, *l);
        let [integers, reals] = work_lengths([n, m, l, *p].map(i128::from));
        if n < 1 || m < 1 || l < 0 || i128::from(*mdi) < integers || i128::from(*mdr) < reals {
            *exit = INVALID;
            return;
        }
        let [interval, unit, iteration_limit, _, scale, newton] =
            default_integers(&mut *wint.cast(), n);
        let tolerances = default_tolerances(&mut *wreal.cast());
        let weights = wreal.add(FIRST_WEIGHT);
        for weight in std::slice::from_raw_parts_mut(weights, l as usize) {
            *weight = weight.max(0.0);
        }
        let call = Call {
            x,
            n,
            m,
            p,
            l,
            leading_dimensions: [m, l, n, n],
            tolerances,
            weights,
            table: Table { interval, unit },
            iteration_limit,
            norm: wint.add(3),
            scale: i32::from(scale >= 0),
            newton: newton < 0,
            callbacks: [ffunc, hfunc],
            objective: wreal.add(5),
            counts: [6, 7, 8, 9, 10].map(|place| wint.add(place)),
            ranks: [11, 12].map(|place| wint.add(place)),
            residuals: f,
            constraints: h,
            active,
            speed: wreal.add(6),
        };
        *exit = call.run();
    }
}

/// The least `MDI` and `MDR`. This library needs less, but a call that it accepts should suit the original too.
fn work_lengths([n, m, l, p]: [i128; 4]) -> [i128; 2] {
    let bound = l.min(n);
    let for_deletions = if l == p { 0 } else { n * n };
    [
        2 * (l + bound) + n + 13,
        n * (m + n + l + 6) + for_deletions + 3 * m + 5 * l + l.max(n) + 4 * bound + 7,
    ]
}

/// Writes the defaults into `WINT(1..6)`, and returns it.
fn default_integers(options: &mut [i32; 6], n: i32) -> [i32; 6] {
    let limit = Options::default().iteration_limit_for(n as usize);
    let limit = limit.try_into().unwrap_or(i32::MAX);
    for (option, default) in options
        .iter_mut()
        .zip([1, DEFAULT_UNIT, limit, EUCLIDEAN_NORM])
    {
        if *option < 0 {
            *option = default;
        }
    }
    if options[3] != EUCLIDEAN_NORM {
        options[3] = MAXIMUM_NORM;
    }
    *options
}

/// Writes the defaults into `WREAL(1..5)`, and returns it.
fn default_tolerances(tolerances: &mut [f64; 5]) -> [f64; 5] {
    let defaults = Options::default();
    let least_and_default = [
        (f64::EPSILON, defaults.rank_tolerance),
        (0.0, defaults.relative_tolerance),
        (0.0, defaults.absolute_tolerance),
        (0.0, defaults.step_tolerance),
        (0.0, defaults.constraint_tolerance),
    ];
    for (tolerance, (least, default)) in tolerances.iter_mut().zip(least_and_default) {
        if *tolerance < least {
            *tolerance = default;
        }
    }
    *tolerances
}
