//! The Fortran entry points of ENLSIP as a shared and a static library.
//!
//! `docs/method/fortran-interface.md` specifies the arguments, and `include/enlsip.h` declares them
//! for C. Fortran lets a caller pass one variable for several arguments, so the caller's memory is
//! copied in and out, and never borrowed during a run.

mod call;
mod enlsip;
mod nlsnip;
mod printing;
mod protocol;

pub use enlsip::enlsip_;
pub use nlsnip::nlsnip_;
pub use printing::{Printer, enlsip_reset_printer_, enlsip_set_printer_};
pub use protocol::Callback;
