//! Ending the process at once.

use crate::error::Exit;

/// Ends the process without running the libraries' exit handlers, which other threads may be using.
pub fn end_now(exit: Exit) -> ! {
    // SAFETY: `_exit` may be called in any state.
    unsafe { libc::_exit(exit as i32) }
}
