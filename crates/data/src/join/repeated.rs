//! Places local times in the hour that repeats when the clocks go back.

use super::axis::Slot;
use super::peers::Peers;
use super::scan::Scanned;

/// A file has a direction of time if this many times as many of its changes go one way as the other.
const CLEAR_MAJORITY: u64 = 2;

/// A row with such a time.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Doubtful {
    /// Its cell without the time's share, and its earlier instant. Rows that agree in both compete.
    pub series: u64,
    pub instant: i64,
    /// Its number in the table.
    pub row: u64,
    /// A hash of its values.
    pub values: u64,
}

/// For each of this rank's `own` rows: 0 for the earlier instant, 1 for the later, or `None` if
/// that cannot be told.
pub(super) fn choose(
    own: &[Doubtful],
    table: &Scanned<'_>,
    column: usize,
    slots: &[Slot],
    peers: &dyn Peers,
) -> Vec<Option<usize>> {
    let all = peers.pool(bytemuck::cast_slice(own));
    let mut all: Vec<Doubtful> = bytemuck::cast_slice(&all).to_vec();
    if all.is_empty() {
        return Vec::new();
    }
    let first_met = first_met(table, column, slots, peers);
    all.sort_by_key(|it| (it.series, it.instant, it.row));
    let mut choices = Vec::new();
    for rivals in all.chunk_by(|a, b| (a.series, a.instant) == (b.series, b.instant)) {
        let is_like_first = |it: &Doubtful| it.values == rivals[0].values;
        let are_alike = rivals.iter().all(is_like_first);
        let first = match rivals.len() {
            1 => None,
            // More than two are repeats of two, unless each row counts.
            3.. if table.plan.combine.is_some() => None,
            _ => first_met.or(are_alike.then_some(0)),
        };
        for (position, rival) in rivals.iter().enumerate() {
            let is_first = if are_alike {
                position == 0
            } else {
                is_like_first(rival)
            };
            choices.push((
                rival.row,
                first.map(|it| if is_first { it } else { 1 - it }),
            ));
        }
    }
    choices.sort_unstable();
    let choice = |it: &Doubtful| choices[choices.partition_point(|other| other.0 < it.row)].1;
    own.iter().map(choice).collect()
}

/// Which of the two instants the file comes to first, if it has a direction of time.
fn first_met(
    table: &Scanned<'_>,
    column: usize,
    slots: &[Slot],
    peers: &dyn Peers,
) -> Option<usize> {
    let (mut rises, mut falls) = (0, 0);
    for batch in &table.batches {
        let mut last = None;
        for code in batch.codes(column) {
            if let Slot::At(_, instant) = slots[code as usize] {
                let before = last.replace(instant).unwrap_or(instant);
                rises += u64::from(instant > before);
                falls += u64::from(instant < before);
            }
        }
    }
    let (rises, falls) = (peers.sum(rises), peers.sum(falls));
    [
        rises >= CLEAR_MAJORITY * falls,
        falls >= CLEAR_MAJORITY * rises,
    ]
    .iter()
    .position(|&it| it)
}
