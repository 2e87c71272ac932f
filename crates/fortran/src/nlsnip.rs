//! `NLSNIP`: everything explicit (`fortran-interface.md` §2).

use crate::call::Call;
use crate::printing::Table;
use crate::protocol::Callback;

/// `SUBROUTINE NLSNIP`, with the original's sixty arguments. The last 24 are its scratch space,
/// and are never touched.
///
/// # Safety
/// The first 36 arguments must be as `docs/method/fortran-interface.md` §2 describes them, and the
/// callbacks must keep to its §3.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nlsnip_(
    x: *mut f64,
    n: *const i32,
    mdc: *const i32,
    mda: *const i32,
    mdg: *const i32,
    mdf: *const i32,
    m: *const i32,
    p: *mut i32,
    l: *const i32,
    tol: *const f64,
    w: *mut f64,
    epsrel: *const f64,
    epsabs: *const f64,
    epsx: *const f64,
    epsh: *const f64,
    iprint: *const i32,
    nout: *const i32,
    maxit: *const i32,
    norm: *mut i32,
    scale: *const i32,
    sec: *const i32,
    ffunc: Option<Callback>,
    hfunc: Option<Callback>,
    exit: *mut i32,
    phi: *mut f64,
    k: *mut i32,
    funcev: *mut i32,
    jacev: *mut i32,
    secev: *mut i32,
    linev: *mut i32,
    ranka: *mut i32,
    rank: *mut i32,
    f: *mut f64,
    h: *mut f64,
    active: *mut i32,
    speed: *mut f64,
    _p1: *mut i32,
    _p2: *mut i32,
    _p3: *mut i32,
    _inact: *mut i32,
    _p4: *mut i32,
    _b: *mut f64,
    _d1: *mut f64,
    _d2: *mut f64,
    _d3: *mut f64,
    _diag: *mut f64,
    _g: *mut f64,
    _pivot: *mut f64,
    _dx: *mut f64,
    _v: *mut f64,
    _u: *mut f64,
    _s: *mut f64,
    _wold: *mut f64,
    _a: *mut f64,
    _d: *mut f64,
    _v1: *mut f64,
    _v2: *mut f64,
    _c: *mut f64,
    _fmat: *mut f64,
    _gmat: *mut f64,
) {
    // SAFETY: passed on from the caller.
    unsafe {
        let call = Call {
            x,
            n: *n,
            m: *m,
            p,
            l: *l,
            leading_dimensions: [*mdc, *mda, *mdg, *mdf],
            tolerances: [*tol, *epsrel, *epsabs, *epsx, *epsh],
            weights: w,
            table: Table {
                interval: *iprint,
                unit: *nout,
            },
            iteration_limit: *maxit,
            norm,
            scale: *scale,
            newton: *sec != 0,
            callbacks: [ffunc, hfunc],
            objective: phi,
            counts: [k, funcev, jacev, secev, linev],
            ranks: [ranka, rank],
            residuals: f,
            constraints: h,
            active,
            speed,
        };
        *exit = call.run();
    }
}
