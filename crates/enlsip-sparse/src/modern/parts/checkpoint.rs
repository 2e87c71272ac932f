//! The checkpoint of a solve by parts: the reports of those that have ended, and the states of those
//! that are running. A part that it does not name begins anew, and so repeats its bits.

use std::collections::BTreeMap;

use enlsip_core::{Snapshot, SnapshotError};

use super::codec::read_snapshot;
use super::report::Report;
use crate::partition::Components;

/// Changes with the way in which a problem is cut into parts, or their reports are coded. That
/// includes the order of the remedies.
const FORMAT: f64 = 2.0;

/// Where a solve by parts begins or goes on.
pub(super) struct Checkpoint {
    pub round: usize,
    /// Where parts begin, and the iteration that this point is.
    pub origin: (Vec<f64>, usize),
    pub ended: Vec<(usize, Report)>,
    pub running: BTreeMap<usize, Snapshot>,
}

impl Checkpoint {
    /// No part has begun.
    pub fn at(x: &[f64], iteration: usize) -> Self {
        Self {
            round: iteration,
            origin: (x.to_vec(), iteration),
            ended: Vec::new(),
            running: BTreeMap::new(),
        }
    }

    /// Of a snapshot in another format, such as that of a solve of all parts as one, only the point
    /// is used: the best of its earlier local solves, or else its current one.
    pub fn read(snapshot: &Snapshot, parts: &Components) -> Result<Self, SnapshotError> {
        let point = |name: &str| snapshot.vector(name, parts.places.len());
        if snapshot.list("parts.format") != Ok(&[FORMAT, parts.len() as f64]) {
            let x = point("first.x").or_else(|_| point("x"))?;
            return Ok(Self::at(x, snapshot.count("iterations")?));
        }
        let ended = Report::read_all(snapshot.list("parts.ended")?, parts);
        let running = read_running(snapshot.list("parts.running")?);
        Ok(Self {
            round: snapshot.count("parts.round")?,
            origin: (
                point("parts.origin")?.to_vec(),
                snapshot.count("parts.first_iteration")?,
            ),
            ended: ended.ok_or_else(|| SnapshotError::new("parts.ended"))?,
            running: running.ok_or_else(|| SnapshotError::new("parts.running"))?,
        })
    }
}

fn read_running(mut numbers: &[f64]) -> Option<BTreeMap<usize, Snapshot>> {
    let mut states = BTreeMap::new();
    while let Some(&part) = numbers.split_off_first() {
        states.insert(part as usize, read_snapshot(&mut numbers)?);
    }
    Some(states)
}

/// What a checkpoint is made of.
pub(super) struct Contents<'a> {
    pub round: usize,
    pub origin: (&'a [f64], usize),
    /// The point of the whole, and its iteration.
    pub point: (&'a [f64], usize),
    pub reports: &'a [Report],
    /// The number of each running part, followed by its state.
    pub running: Vec<f64>,
    pub max_iterations: usize,
}

impl Contents<'_> {
    pub fn into_snapshot(self) -> Snapshot {
        let mut ended = Vec::new();
        for (part, report) in self.reports.iter().enumerate() {
            // A part that has ended at the limit might restart under a higher one.
            if report.status().is_some() && report.iterations < self.max_iterations {
                report.write(part, &mut ended);
            }
        }
        let mut snapshot = Snapshot::default();
        snapshot.put("x", self.point.0.iter().copied());
        snapshot.put("iterations", [self.point.1 as f64]);
        snapshot.put("parts.format", [FORMAT, self.reports.len() as f64]);
        snapshot.put("parts.round", [self.round as f64]);
        snapshot.put("parts.origin", self.origin.0.iter().copied());
        snapshot.put("parts.first_iteration", [self.origin.1 as f64]);
        snapshot.put("parts.ended", ended);
        snapshot.put("parts.running", self.running);
        snapshot
    }
}
