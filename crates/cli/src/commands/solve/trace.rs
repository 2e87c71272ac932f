//! `--trace`: a line of JSON for each iterate, written as the solve goes.

use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::path::{Path, PathBuf};

use enlsip::Iterate;
use serde::{Deserialize, Serialize};

use crate::error::Error;

#[derive(Serialize)]
struct Line<'a> {
    iteration: usize,
    sum_of_squares: f64,
    max_violation: f64,
    step: &'static str,
    step_length: f64,
    damping: f64,
    passes: usize,
    working_set: &'a [usize],
    x: &'a [f64],
}

#[derive(Deserialize)]
struct Numbered {
    iteration: usize,
}

pub struct Trace {
    path: PathBuf,
    /// Opened for the first line, so that a refused problem leaves the file alone.
    file: Option<File>,
    /// The iteration that this run resumes from. The lines up to it stay.
    resumed: Option<usize>,
}

impl Trace {
    pub fn new(path: &Path, resumed: Option<usize>) -> Self {
        Self {
            path: path.to_owned(),
            file: None,
            resumed,
        }
    }

    pub fn write(&mut self, iterate: &Iterate<'_>) -> Result<(), Error> {
        match self.append(iterate) {
            Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
                let path = self.path.display();
                Err(Error::system(format_args!(
                    "{path}: cannot write the file: {cause}"
                )))
            }
            _ => Ok(()),
        }
    }

    fn append(&mut self, iterate: &Iterate<'_>) -> io::Result<()> {
        let mut line = serde_json::to_vec(&Line {
            iteration: iterate.iteration,
            sum_of_squares: iterate.sum_of_squares,
            max_violation: iterate.max_violation,
            step: iterate.step.name(),
            step_length: iterate.step_length,
            damping: iterate.damping,
            passes: iterate.evaluations.passes,
            working_set: iterate.working_set,
            x: iterate.x,
        })?;
        line.push(b'\n');
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(open(&self.path, self.resumed)?),
        };
        file.write_all(&line)
    }
}

fn open(path: &Path, resumed: Option<usize>) -> io::Result<File> {
    let file = OpenOptions::new().append(true).create(true).open(path)?;
    if file.metadata()?.is_file() {
        file.set_len(resumed.map_or(Ok(0), |iteration| length_through(path, iteration))?)?;
    }
    Ok(file)
}

/// The bytes of the whole lines up to that of `iteration`. A killed run may have written more.
fn length_through(path: &Path, iteration: usize) -> io::Result<u64> {
    let (mut reader, mut line, mut length) = (BufReader::new(File::open(path)?), Vec::new(), 0);
    loop {
        line.clear();
        reader.read_until(b'\n', &mut line)?;
        let is_earlier = |line: Numbered| line.iteration <= iteration;
        if !(line.ends_with(b"\n") && serde_json::from_slice(&line).is_ok_and(is_earlier)) {
            return Ok(length);
        }
        length += line.len() as u64;
    }
}
