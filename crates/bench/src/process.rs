//! Running a solver as a process, and measuring it from outside.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{mem, thread};

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::results::{Run, Summary};

/// Runs a command that prints a [`Summary`], and times the whole process.
///
/// Linux counts this process's own peak towards a child's, so this one must stay small: the output
/// is parsed as a stream, and the data are made by other processes.
pub fn measure(command: &mut Command, limit: Duration) -> Result<Run> {
    measure_into(command, limit, tempfile::tempfile()?)
}

/// As [`measure`], and leaves all that the command printed in `output`.
pub fn measure_into(command: &mut Command, limit: Duration, mut output: File) -> Result<Run> {
    let mut errors = tempfile::tempfile()?;
    command
        .stdout(output.try_clone()?)
        .stderr(errors.try_clone()?);
    let start = Instant::now();
    let id = spawn(command.stdin(Stdio::null()))?.id().try_into()?;
    let (status, peak_mib) = within(limit, id, || reap(id))??;
    let seconds = start.elapsed().as_secs_f64();
    output.rewind()?;
    match serde_json::from_reader(BufReader::new(output)) {
        Ok(summary) if matches!(status.code(), Some(0 | 1)) => Ok(Run {
            seconds,
            peak_mib: Some(peak_mib),
            summary,
        }),
        Err(cause) if status.success() => bail!("its summary cannot be read: {cause}"),
        _ => bail!("{} ({status})", complaint(&mut errors)),
    }
}

/// Runs a command for its effect.
pub fn succeed(command: &mut Command) -> Result<()> {
    let mut errors = tempfile::tempfile()?;
    command.stdout(Stdio::null()).stderr(errors.try_clone()?);
    ensure!(spawn(command)?.wait()?.success(), complaint(&mut errors));
    Ok(())
}

/// A peer or a judge that prepares a problem once, and then answers each line with a summary.
pub struct Server {
    child: Child,
    answers: BufReader<ChildStdout>,
    errors: File,
    limit: Duration,
}

impl Server {
    /// Returns when it has said that it is ready.
    pub fn start(command: &mut Command, limit: Duration) -> Result<Self> {
        let errors = tempfile::tempfile()?;
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = spawn(command.stderr(errors.try_clone()?))?;
        let mut server = Self {
            answers: BufReader::new(child.stdout.take().context("no pipe")?),
            child,
            errors,
            limit,
        };
        server.answer().map(|_ready| server)
    }

    pub fn solve(&mut self) -> Result<Summary> {
        self.ask("")
    }

    pub fn ask(&mut self, line: &str) -> Result<Summary> {
        writeln!(self.child.stdin.as_mut().context("no pipe")?, "{line}")?;
        serde_json::from_str(&self.answer()?).context("its summary cannot be read")
    }

    fn answer(&mut self) -> Result<String> {
        let (id, mut line) = (self.child.id().try_into()?, String::new());
        let length = within(self.limit, id, || self.answers.read_line(&mut line))??;
        ensure!(length > 0, complaint(&mut self.errors));
        Ok(line)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn spawn(command: &mut Command) -> Result<Child> {
    let started = command.spawn();
    started.with_context(|| format!("cannot run {}", command.get_program().display()))
}

/// Does `work`, which waits for the child `id`, and asks the child to end after `limit`. SIGTERM
/// lets a launcher take its ranks with it.
fn within<T>(limit: Duration, id: libc::pid_t, work: impl FnOnce() -> T) -> Result<T> {
    let (done, waiting) = mpsc::channel::<()>();
    let watch = thread::spawn(move || {
        let is_late = waiting.recv_timeout(limit) == Err(RecvTimeoutError::Timeout);
        if is_late {
            // SAFETY: `kill` touches no memory.
            unsafe { libc::kill(id, libc::SIGTERM) };
        }
        is_late
    });
    let outcome = work();
    drop(done);
    match watch.join() {
        Ok(false) => Ok(outcome),
        _ => Err(anyhow!(
            "stopped at the time limit of {} s",
            limit.as_secs_f64()
        )),
    }
}

/// Waits for a child. The peak is that of the largest process among it and its descendants.
fn reap(id: libc::pid_t) -> io::Result<(ExitStatus, f64)> {
    let mut status = 0;
    // SAFETY: `rusage` is plain integers, for which zero is valid.
    let mut usage: libc::rusage = unsafe { mem::zeroed() };
    // SAFETY: both pointers are to live values of the types that `wait4` fills.
    if unsafe { libc::wait4(id, &raw mut status, 0, &raw mut usage) } != id {
        return Err(io::Error::last_os_error());
    }
    Ok((
        ExitStatus::from_raw(status),
        usage.ru_maxrss as f64 / 1024.0,
    ))
}

/// The line of a process's standard error that is likeliest to give the cause.
fn complaint(errors: &mut File) -> String {
    let mut bytes = Vec::new();
    // What could not be read only shortens the message.
    let _ = errors
        .rewind()
        .and_then(|()| errors.read_to_end(&mut bytes));
    let text = String::from_utf8_lossy(&bytes);
    let ours = text.lines().find_map(|line| line.strip_prefix("error: "));
    let last = text
        .lines()
        .rfind(|line| line.contains(char::is_alphabetic));
    ours.or(last)
        .unwrap_or("it ended without a message")
        .to_owned()
}

#[cfg(test)]
mod tests {
    use std::process::Command;
    use std::time::Duration;

    use super::{Server, measure};

    const PATIENCE: Duration = Duration::from_secs(60);
    const SUMMARY: &str = r#"{"status": "stalled", "iterations": 3, "seconds": {}, "more": [1]}"#;

    fn shell(script: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", script, SUMMARY]);
        command
    }

    #[test]
    fn an_unconverged_run_is_still_measured() {
        let run = measure(&mut shell(r#"echo "$0"; exit 1"#), PATIENCE).unwrap();
        assert_eq!(
            (run.summary.status.as_str(), run.summary.iterations),
            ("stalled", 3)
        );
        assert!(run.peak_mib.unwrap() > 0.0);
    }

    #[test]
    fn failures_give_their_cause() {
        let cause = |script, limit| measure(&mut shell(script), limit).unwrap_err().to_string();
        assert!(
            cause("echo error: no disk >&2; echo hint >&2; exit 3", PATIENCE).contains("no disk")
        );
        assert!(cause("exec sleep 60", Duration::from_millis(1)).contains("time limit"));
    }

    #[test]
    fn a_server_answers_until_it_ends() {
        let script = r#"echo ready; read line; echo "$0"; read line; echo tired >&2"#;
        let mut server = Server::start(&mut shell(script), PATIENCE).unwrap();
        assert_eq!(server.solve().unwrap().iterations, 3);
        assert_eq!(server.solve().unwrap_err().to_string(), "tired");
    }
}
