//! Turns a library's panic on a damaged file into an error.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

use enlsip_data::DataError;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic of this thread would now become the error of a damaged table. A program whose
/// panic hook ends the process should let such a panic pass.
pub fn is_panic_caught() -> bool {
    IS_GUARDED.get()
}

/// Runs a library on the file `name`. The decoders of Parquet and xlsx trust some of what they read.
pub(super) fn guarded<T>(
    name: &str,
    read: impl FnOnce() -> Result<T, DataError>,
) -> Result<T, DataError> {
    let before = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(read));
    IS_GUARDED.set(before);
    outcome.unwrap_or_else(|_| Err(DataError::new(format!("{name}: the file is damaged"))))
}
