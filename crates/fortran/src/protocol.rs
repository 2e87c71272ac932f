//! Calling `FFUNC` and `HFUNC`, and reading their answers (`fortran-interface.md` §3).

use enlsip_core::classic::Exit;
use enlsip_core::classic::backend::Occasion;
use enlsip_dense::Matrix;
use enlsip_dense::callbacks::{Callbacks, Function, Probe};

/// `CTRL` on entry: values, which may be refused.
const TRY: i32 = 1;
/// `CTRL` on entry: values, which may not.
const EVALUATE: i32 = -1;
/// `CTRL` on entry: the Jacobian.
const DIFFERENTIATE: i32 = 2;
/// `CTRL` on return from [`TRY`].
const NOT_COMPUTABLE: i32 = -1;
/// `CTRL` on return from [`DIFFERENTIATE`].
const USE_DIFFERENCES: i32 = 0;
/// A lower `CTRL` on return asks to stop.
const STOP_BELOW: i32 = -10;

/// `SUBROUTINE FFUNC(X, N, F, M, CTRL, C, MDC)`, and `HFUNC` likewise.
pub type Callback = unsafe extern "C" fn(
    x: *mut f64,
    n: *mut i32,
    values: *mut f64,
    count: *mut i32,
    control: *mut i32,
    jacobian: *mut f64,
    leading_dimension: *mut i32,
);

/// One of the caller's two subroutines, with the arrays that it is given.
pub(crate) struct Subroutine {
    callback: Callback,
    count: usize,
    leading_dimension: i32,
    /// What the latest call left in `F`. Never empty, so that its address is valid.
    values: Vec<f64>,
    /// The values at the latest linearisation.
    held: Vec<f64>,
    jacobian: Vec<f64>,
}

impl Subroutine {
    /// A function with `count` values, whose Jacobian has the given leading dimension.
    ///
    /// # Safety
    /// `callback` must keep to the protocol for those sizes.
    pub unsafe fn new(callback: Callback, count: usize, leading_dimension: i32) -> Self {
        Self {
            callback,
            count,
            leading_dimension,
            values: vec![0.0; count.max(1)],
            held: vec![0.0; count],
            jacobian: vec![0.0],
        }
    }

    /// What the latest call left in `F`.
    pub fn values(&self) -> &[f64] {
        &self.values[..self.count]
    }

    /// Returns `CTRL`. Without `real_matrix`, the leading dimension is that of a dummy scalar.
    fn call(&mut self, x: &[f64], mut control: i32, real_matrix: bool) -> i32 {
        let mut x = x.to_vec();
        let (mut n, mut count) = (x.len() as i32, self.count as i32);
        let mut leading = if real_matrix {
            self.leading_dimension
        } else {
            1
        };
        if real_matrix {
            let rows = self.count.max(leading.max(1) as usize);
            self.jacobian.resize(rows * x.len(), 0.0);
        }
        // SAFETY: each array that this request may touch is as long as the sizes passed with it
        // say, and `new` was promised that the callback stays within those.
        unsafe {
            (self.callback)(
                x.as_mut_ptr(),
                &raw mut n,
                self.values.as_mut_ptr(),
                &raw mut count,
                &raw mut control,
                self.jacobian.as_mut_ptr(),
                &raw mut leading,
            );
        }
        control
    }

    /// Puts the values at the current iterate in `F`.
    fn present_held(&mut self) {
        self.values[..self.count].copy_from_slice(&self.held);
    }

    fn evaluate(&mut self, x: &[f64], occasion: Occasion) -> i32 {
        match occasion {
            Occasion::Start => self.call(x, TRY, true),
            Occasion::FirstTrial => self.call(x, TRY, false),
            Occasion::Trial | Occasion::Return => self.call(x, EVALUATE, false),
            Occasion::NewtonStep => {
                // An ignored request to stop may leave `F` unwritten, and the run goes on with it (Q12).
                self.present_held();
                self.call(x, EVALUATE, false)
            }
        }
    }
}

/// `FFUNC` and `HFUNC`.
pub(crate) struct Subroutines {
    pub residuals: Subroutine,
    pub constraints: Subroutine,
}

impl Subroutines {
    fn of(&mut self, function: Function) -> &mut Subroutine {
        match function {
            Function::Residuals => &mut self.residuals,
            Function::Constraints => &mut self.constraints,
        }
    }
}

fn heed_stop(answer: i32) -> Result<i32, Exit> {
    if answer < STOP_BELOW {
        Err(Exit::Callback(answer))
    } else {
        Ok(answer)
    }
}

impl Callbacks for Subroutines {
    fn pair(
        &mut self,
        x: &[f64],
        occasion: Occasion,
        residuals: &mut [f64],
        constraints: &mut [f64],
    ) -> Result<bool, Exit> {
        let first = self.residuals.evaluate(x, occasion);
        let second = self.constraints.evaluate(x, occasion);
        residuals.copy_from_slice(self.residuals.values());
        constraints.copy_from_slice(self.constraints.values());
        // The original reads the answers differently from place to place (Q12).
        match occasion {
            Occasion::Start => Ok(first != NOT_COMPUTABLE && second != NOT_COMPUTABLE),
            Occasion::FirstTrial => Ok(first == TRY && second == TRY),
            Occasion::Trial => heed_stop(first.min(second)).map(|_| true),
            Occasion::NewtonStep => heed_stop(second).map(|_| true),
            Occasion::Return => heed_stop(second).and(heed_stop(first)).map(|_| true),
        }
    }

    fn probe(
        &mut self,
        function: Function,
        x: &[f64],
        probe: Probe,
        values: &mut [f64],
    ) -> Result<(), Exit> {
        let subroutine = self.of(function);
        heed_stop(subroutine.call(x, EVALUATE, probe == Probe::Jacobian))?;
        values.copy_from_slice(subroutine.values());
        Ok(())
    }

    fn jacobian(
        &mut self,
        function: Function,
        x: &[f64],
        values: &[f64],
        jacobian: &mut Matrix,
    ) -> Result<bool, Exit> {
        let subroutine = self.of(function);
        subroutine.held.copy_from_slice(values);
        subroutine.present_held();
        if heed_stop(subroutine.call(x, DIFFERENTIATE, true))? == USE_DIFFERENCES {
            return Ok(false);
        }
        let columns = subroutine
            .jacobian
            .chunks(subroutine.leading_dimension as usize);
        for (j, column) in columns.enumerate() {
            jacobian
                .column_mut(j)
                .copy_from_slice(&column[..values.len()]);
        }
        Ok(true)
    }
}
