//! The iteration table on a Fortran unit (`fortran-interface.md` §4).

use std::cell::Cell;
use std::collections::BTreeSet;
use std::ffi::c_char;
use std::fs::File;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use enlsip_core::classic::Row;
use enlsip_core::{Control, Iterate, Observer};

const STANDARD_ERROR: i32 = 0;
const STANDARD_OUTPUT: i32 = 6;
const TITLE: &str = "\n\n\n\n          COLLECTED INFORMATION FOR ITERATION STEPS\n\n";

/// `SUBROUTINE PRINTER(NOUT, LINE)` with `CHARACTER*(*) LINE`, whose length Fortran passes last.
pub type Printer = unsafe extern "C" fn(unit: *const i32, line: *const c_char, length: usize);

thread_local! {
    static PRINTER: Cell<Option<Printer>> = const { Cell::new(None) };
}

/// The units written to so far. As in Fortran, a process empties the file once and then adds to it.
static USED_UNITS: Mutex<BTreeSet<i32>> = Mutex::new(BTreeSet::new());

/// Hands the lines of this thread's iteration tables to `printer`, in place of writing them.
///
/// # Safety
/// `printer` must stay callable until it is replaced, and read no more than `length` characters.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn enlsip_set_printer_(printer: Option<Printer>) {
    PRINTER.set(printer);
}

/// Undoes [`enlsip_set_printer_`].
#[unsafe(no_mangle)]
pub extern "C" fn enlsip_reset_printer_() {
    PRINTER.set(None);
}

/// Prints every `interval`-th row on `unit`.
pub(crate) struct Table {
    /// `IPRINT`.
    pub interval: i32,
    /// `NOUT`.
    pub unit: i32,
}

impl Observer for Table {
    fn iterate(&mut self, iterate: &Iterate<'_>) -> Control {
        let due =
            |row: &&Row| self.interval > 0 && row.iteration.is_multiple_of(self.interval as usize);
        if let Some(row) = iterate.row.filter(due) {
            let text = match row.iteration {
                0 => format!("{TITLE}{}\n{row}\n", Row::HEADING),
                _ => format!("{row}\n"),
            };
            if let Err(error) = self.print(&text) {
                // The solve is worth more than its table. If this fails too, nobody can be told.
                let unit = self.unit;
                let _ = writeln!(io::stderr(), "ENLSIP: cannot write to unit {unit}: {error}");
                self.interval = 0;
            }
        }
        Control::Continue
    }
}

impl Table {
    fn print(&self, text: &str) -> io::Result<()> {
        if let Some(printer) = PRINTER.get() {
            for line in text.lines() {
                let unit = self.unit;
                // SAFETY: the line has that length, and `enlsip_set_printer_` was promised the rest.
                unsafe { printer(&raw const unit, line.as_ptr().cast(), line.len()) };
            }
            return Ok(());
        }
        match self.unit {
            STANDARD_ERROR => io::stderr().write_all(text.as_bytes()),
            STANDARD_OUTPUT => {
                let mut output = io::stdout().lock();
                output.write_all(text.as_bytes())?;
                output.flush()
            }
            unit => {
                let mut used = USED_UNITS.lock().unwrap_or_else(PoisonError::into_inner);
                let path = format!("fort.{unit}");
                let mut file = if used.insert(unit) {
                    File::create(path)?
                } else {
                    File::options().create(true).append(true).open(path)?
                };
                file.write_all(text.as_bytes())
            }
        }
    }
}
