//! The two streams: results go to standard output, all else to standard error.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use crate::error::{Error, Exit};

/// Writes a result to standard output. A reader that has left, as `head` does, is no failure.
pub fn print(bytes: impl AsRef<[u8]>) -> Result<(), Error> {
    let mut output = io::stdout().lock();
    let written = output.write_all(bytes.as_ref());
    match written.and_then(|()| output.flush()) {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => Err(Error::system(format_args!(
            "cannot write to standard output: {cause}"
        ))),
        _ => Ok(()),
    }
}

/// Writes a line of progress or diagnosis to standard error, in one piece.
pub fn note(line: impl Display) {
    let line = format!("{}\n", plain(&line.to_string()));
    // A log that cannot be written is no reason to lose the work.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Prints an error, and gives the status to exit with.
pub fn report(error: &Error) -> Exit {
    note(format_args!("error: {error}"));
    error.exit()
}

/// Text from a user's file, without the control codes that would steer a terminal.
pub fn plain(text: &str) -> String {
    let is_code = |character: char| character.is_control() && character != '\n';
    text.replace(is_code, "\u{fffd}")
}
