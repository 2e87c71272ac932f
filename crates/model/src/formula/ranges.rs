//! Evaluates the ranges and conditions of loops, to list the rows of a [`Nest`].

use rustc_hash::FxHashMap;

use super::context::Context;
use super::graph::{Id, Kind, ONE, Range};
use super::level::Level;
use super::nest::{Nest, RowList, Side};
use crate::error::{Error, Result};
use crate::tape::Op;

impl Context<'_> {
    /// The rows of a block's ranges. The context's own nest is not used.
    pub fn enumerate(self, ranges: &[Range]) -> Result<Nest> {
        let mut nest = Nest::default();
        for range in ranges {
            let placed = |error: Error| error.or_at(range.span);
            let context = self.over(&nest);
            let graph = context.graph;
            if nest.is_grid() && graph.free(range.start) | graph.free(range.end) == 0 {
                let single = Nest::default();
                let ends = context.over(&single).constants(&[range.start, range.end])?;
                let length = (ends[1] - ends[0]).max(0.0);
                Nest::check_rows(length * nest.rows() as f64).map_err(placed)?;
                nest.grid.push(Side {
                    variable: range.variable,
                    start: ends[0] as i64,
                    length: length as u64,
                });
            } else {
                let level = context.level(range, &nest.all(), true).map_err(placed)?;
                nest.levels.push(level);
            }
        }
        Ok(nest)
    }

    /// Enumerates `range` under each of `parents`, which ascend. A fault is an error if `strict`,
    /// and otherwise leaves out what it touches.
    pub fn level(self, range: &Range, parents: &RowList, strict: bool) -> Result<Level> {
        RowList::check_listing(self.nest.rows())?;
        let mut level = Level {
            variable: range.variable,
            starts: vec![0; self.nest.rows() as usize + 1],
            values: vec![0.0; self.nest.rows() as usize],
            listed: false,
        };
        let mut total = 0.0;
        self.scan(
            &[range.start, range.end],
            parents,
            |sweep, rows| -> Result<()> {
                if strict {
                    sweep.check(self, rows, u8::MAX)?;
                }
                let ends = sweep.values(0).iter().zip(sweep.values(1));
                for (&row, (&start, &end)) in rows.iter().zip(ends) {
                    level.values[row as usize] = start;
                    level.starts[row as usize + 1] = (end - start) as u64;
                    total += (end - start).max(0.0);
                }
                Nest::check_rows(total)
            },
        )?;
        let level = level.accumulate();
        if range.filter == ONE {
            return Ok(level);
        }
        let whole = self.nest.with(level);
        let mut kept = Level {
            variable: range.variable,
            starts: vec![0; self.nest.rows() as usize + 1],
            values: Vec::new(),
            listed: true,
        };
        if !self.join(range, parents, &whole, &mut kept)? {
            self.over(&whole).sift(range.filter, strict, &mut kept)?;
        }
        Ok(kept.accumulate())
    }

    /// Lists in `kept` the rows of the last level in which `filter` holds.
    fn sift(self, filter: Id, strict: bool, kept: &mut Level) -> Result<()> {
        let level = &self.nest.levels[self.nest.levels.len() - 1];
        let size = self.sweep(&[filter])?.size() + self.nest.levels.len();
        self.store.spend(level.rows() as f64 * size as f64)?;
        let mut hint = 0;
        self.scan(&[filter], &self.nest.all(), |sweep, rows| {
            if strict {
                sweep.check(self, rows, u8::MAX)?;
            }
            for (&row, _) in rows
                .iter()
                .zip(sweep.values(0))
                .filter(|pair| *pair.1 == 1.0)
            {
                let parent = level.parent(row, &mut hint);
                kept.values.push(level.value(parent, row));
                kept.starts[parent + 1] += 1;
            }
            RowList::check_listing(kept.values.len() as u64)
        })
    }

    /// Does the work of [`sift`](Self::sift) in linear time for a fixed range and a condition
    /// `key(index) == key(parent)`. Returns whether it could.
    fn join(
        self,
        range: &Range,
        parents: &RowList,
        whole: &Nest,
        kept: &mut Level,
    ) -> Result<bool> {
        let (graph, own) = (self.graph, 1 << range.variable);
        let node = graph.node(range.filter);
        let [mut inner, mut outer, ..] = node.arguments;
        if graph.free(outer) == own {
            (inner, outer) = (outer, inner);
        }
        let fixed = graph.free(range.start) | graph.free(range.end) == 0;
        let separate = graph.free(inner) == own && graph.free(outer) & own == 0;
        if !(node.kind == Kind::Apply(Op::Equal) && fixed && separate && parents.len() > 1) {
            return Ok(false);
        }
        let level = &whole.levels[whole.levels.len() - 1];
        let length = level.rows() / parents.len() as u64;
        RowList::check_listing(length)?;
        let inner_keys = self
            .over(whole)
            .sound_values(inner, &RowList::First(length))?;
        let (Some(inner_keys), Some(outer_keys)) = (inner_keys, self.sound_values(outer, parents)?)
        else {
            return Ok(false);
        };
        // Adding zero makes one key of 0 and −0.
        let bits = |key: f64| (key + 0.0).to_bits().swap_bytes();
        let mut members: FxHashMap<u64, Vec<f64>> = FxHashMap::default();
        let first = level.values[parents.get(0) as usize];
        for (step, &key) in inner_keys
            .iter()
            .enumerate()
            .filter(|(_, key)| !key.is_nan())
        {
            members
                .entry(bits(key))
                .or_default()
                .push(first + step as f64);
        }
        let matches = |key: f64| members.get(&bits(key)).map_or(&[][..], Vec::as_slice);
        RowList::check_listing(
            outer_keys
                .iter()
                .map(|&key| matches(key).len() as u64)
                .sum(),
        )?;
        for (position, &key) in outer_keys.iter().enumerate() {
            kept.values.extend(matches(key));
            kept.starts[parents.get(position) as usize + 1] = matches(key).len() as u64;
        }
        Ok(true)
    }
}
