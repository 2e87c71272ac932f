//! Cuts the elimination tree into subdomains, and the groups into one shard for each.
//!
//! A light subtree goes whole to the *interior* of one subdomain, and every row that touches it goes
//! to that subdomain's shard. No other rank ever sees its panels. The fronts above are the
//! *separator*, which every rank holds. Each subdomain makes its own contribution to the separator,
//! so the separator's size limits their number.

use std::ops::Range;

use crate::Pattern;
use crate::symbolic::fronts::Front;

/// More shards than this would gain nothing, as their results are merged in one tree of messages.
const MOST_SHARDS: usize = 4096;
/// Nanoseconds of a pass below which a shard is not worth a thread.
const LEAST_WORK: f64 = 40_000.0;
/// The share of a pass that contributions to the separator may cost with very many shards. With k
/// shards it may be 1/k, as the gain from threads is then large.
const OVERHEAD: f64 = 1.0 / 32.0;
/// Nanoseconds that a value of a panel costs in an iteration, roughly.
const VALUE_COST: f64 = 1.0;

#[derive(Default)]
pub(super) struct Piece {
    pub groups: Vec<u32>,
    /// The fronts of its interior, ascending.
    pub interior: Vec<usize>,
    /// The fronts of the separator that it may touch, by position in [`Cut::separator`].
    pub reach: Range<usize>,
}

pub(super) struct Cut {
    pub pieces: Vec<Piece>,
    /// The fronts of the separator, ascending.
    pub separator: Vec<usize>,
}

/// What the cut is made from.
pub(super) struct Load<'a> {
    /// In postorder.
    pub fronts: &'a [Front],
    /// For each front the groups whose first column it has; last, the groups without a column.
    pub led_by: &'a Pattern,
    /// Nanoseconds that each group takes in a pass, roughly.
    pub costs: &'a [f64],
}

impl Load<'_> {
    /// The finest cut that pays.
    pub fn cut(&self) -> Cut {
        let mut subtrees = vec![0.0; self.fronts.len()];
        for (index, front) in self.fronts.iter().enumerate() {
            subtrees[index] += self.own_cost(index);
            if let Some(parent) = front.parent {
                subtrees[parent] += subtrees[index];
            }
        }
        let work: f64 = self.costs.iter().sum();
        let mut shards = MOST_SHARDS;
        while shards > 1 {
            if work >= LEAST_WORK * shards as f64 && shards <= self.costs.len() {
                let cut = self.cut_into(shards, &subtrees);
                if self.overhead(&cut) <= work * OVERHEAD.max(1.0 / shards as f64) {
                    return cut;
                }
            }
            shards /= 2;
        }
        self.whole()
    }

    /// One subdomain, and no separator.
    pub fn whole(&self) -> Cut {
        let groups = self.led_by.columns().to_vec();
        let whole = Piece {
            groups,
            interior: (0..self.fronts.len()).collect(),
            reach: 0..0,
        };
        Cut {
            pieces: vec![whole],
            separator: Vec::new(),
        }
    }

    fn own_cost(&self, front: usize) -> f64 {
        let rows: f64 = self
            .led_by
            .row(front)
            .iter()
            .map(|&g| self.costs[g as usize])
            .sum();
        rows + VALUE_COST * self.fronts[front].storage() as f64
    }

    fn cut_into(&self, shards: usize, subtrees: &[f64]) -> Cut {
        let count = self.fronts.len();
        let rows: f64 = self.costs.iter().sum();
        let is_separator = |front: usize| subtrees[front] > 0.5 * rows / shards as f64;
        let separator: Vec<usize> = (0..count).filter(|&front| is_separator(front)).collect();
        let inner_values: usize = (0..count)
            .filter(|&f| !is_separator(f))
            .map(|front| self.fronts[front].storage())
            .sum();
        let total = rows + VALUE_COST * inner_values as f64;
        let mut roots = vec![0; separator.len()];
        let position = |front: usize| separator.partition_point(|&other| other < front);
        for (k, &front) in separator.iter().enumerate().rev() {
            roots[k] = self.fronts[front]
                .parent
                .map_or(k, |parent| roots[position(parent)]);
        }

        let mut pieces: Vec<Piece> = (0..shards).map(|_| Piece::default()).collect();
        let mut done = 0.0;
        // Whatever cannot be divided goes to the shard in which its middle lies.
        let mut assign = |cost: f64, touched: Option<usize>, pieces: &mut [Piece]| {
            let shard = (((done + 0.5 * cost) / total * shards as f64) as usize).min(shards - 1);
            done += cost;
            if let Some(k) = touched.map(position) {
                let reach = &mut pieces[shard].reach;
                let start = if reach.start == reach.end {
                    k
                } else {
                    reach.start.min(k)
                };
                *reach = start..reach.end.max(roots[k] + 1);
            }
            shard
        };
        let mut subtree_start = 0;
        for (front, &cost) in subtrees.iter().enumerate() {
            let parent = self.fronts[front].parent;
            if is_separator(front) {
                for &group in self.led_by.row(front) {
                    let shard = assign(self.costs[group as usize], Some(front), &mut pieces);
                    pieces[shard].groups.push(group);
                }
            } else if parent.is_none_or(is_separator) {
                let shard = assign(cost, parent, &mut pieces);
                for front in subtree_start..=front {
                    pieces[shard].interior.push(front);
                    pieces[shard].groups.extend(self.led_by.row(front));
                }
            } else {
                continue;
            }
            subtree_start = front + 1;
        }
        for &group in self.led_by.row(count) {
            let shard = assign(self.costs[group as usize], None, &mut pieces);
            pieces[shard].groups.push(group);
        }
        pieces.retain(|piece| !(piece.groups.is_empty() && piece.interior.is_empty()));
        Cut { pieces, separator }
    }

    fn overhead(&self, cut: &Cut) -> f64 {
        let mut before = vec![0];
        for &front in &cut.separator {
            before.push(before[before.len() - 1] + self.fronts[front].storage());
        }
        let values = cut
            .pieces
            .iter()
            .map(|p| before[p.reach.end] - before[p.reach.start]);
        VALUE_COST * values.sum::<usize>() as f64
    }
}
