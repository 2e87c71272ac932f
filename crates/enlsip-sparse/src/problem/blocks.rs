//! Shards for residuals that a function evaluates one block at a time.

use std::ops::Range;

use crate::{Evaluator, Groups, LANES, Lanes, NO_ROW, Order, Rows, Shard};

/// The most rows in a lane.
const DEPTH: usize = 32;

/// Residuals in blocks, each of which is one of the [`Groups`].
pub trait Blocks: Sync {
    /// Fills the `residuals` of a block at `x`, which is all parameters. If `jacobian` is given,
    /// fills it too: row by row, with a column for each entry of the block's pattern. It arrives zeroed.
    fn evaluate(
        &self,
        block: usize,
        x: &[f64],
        residuals: &mut [f64],
        jacobian: Option<&mut [f64]>,
    );
}

/// Some rows of one block, which take one lane.
struct Piece {
    block: usize,
    rows: Range<usize>,
}

/// Some of the blocks, as a [`Shard`]. A tall block is evaluated once and spread over the lanes.
pub struct BlockShard<'a> {
    source: &'a dyn Blocks,
    groups: &'a Groups,
    first_rows: &'a [u64],
    batches: Vec<Vec<Piece>>,
}

impl<'a> BlockShard<'a> {
    /// The shard of the blocks `members`. `first_rows` has the number of each block's first row.
    pub fn new(
        source: &'a dyn Blocks,
        groups: &'a Groups,
        first_rows: &'a [u64],
        members: &[u32],
    ) -> Self {
        let width = |block: usize| groups.pattern.row(block).len();
        let mut blocks: Vec<usize> = members.iter().map(|&block| block as usize).collect();
        blocks.sort_by_key(|&block| width(block));
        let mut batches: Vec<Vec<Piece>> = Vec::new();
        for block in blocks {
            let count = groups.rows[block] as usize;
            let depth = count
                .div_ceil(LANES)
                .clamp(width(block).clamp(1, DEPTH), DEPTH);
            for start in (0..count).step_by(depth) {
                let piece = Piece {
                    block,
                    rows: start..count.min(start + depth),
                };
                match batches.last_mut() {
                    Some(batch) if batch.len() < LANES && width(batch[0].block) == width(block) => {
                        batch.push(piece);
                    }
                    _ => batches.push(vec![piece]),
                }
            }
        }
        Self {
            source,
            groups,
            first_rows,
            batches,
        }
    }

    fn depth(&self, batch: usize) -> usize {
        self.batches[batch]
            .iter()
            .map(|piece| piece.rows.len())
            .max()
            .unwrap_or(1)
    }
}

impl Shard for BlockShard<'_> {
    fn batches(&self) -> usize {
        self.batches.len()
    }

    fn rows(&self) -> u64 {
        self.batches
            .iter()
            .flatten()
            .map(|piece| piece.rows.len() as u64)
            .sum()
    }

    fn columns(&self, batch: usize, columns: &mut Vec<[u32; LANES]>) {
        let pieces = &self.batches[batch];
        let pattern = |lane: usize| {
            self.groups
                .pattern
                .row(pieces.get(lane).unwrap_or(&pieces[0]).block)
        };
        columns.clear();
        columns.extend((0..pattern(0).len()).map(|a| std::array::from_fn(|lane| pattern(lane)[a])));
    }

    fn row_numbers(&self, batch: usize, numbers: &mut Vec<[u64; LANES]>) {
        numbers.clear();
        numbers.resize(self.depth(batch), [NO_ROW; LANES]);
        for (lane, piece) in self.batches[batch].iter().enumerate() {
            for (numbers, row) in numbers.iter_mut().zip(piece.rows.clone()) {
                numbers[lane] = self.first_rows[piece.block] + row as u64;
            }
        }
    }

    fn has_curvature(&self) -> bool {
        false
    }

    fn evaluator<'a>(&'a self, x: &'a [f64], order: Order) -> Box<dyn Evaluator + 'a> {
        let has_jacobian = order > Order::Values;
        Box::new(BlockEvaluator {
            shard: self,
            x,
            has_jacobian,
            block: None,
            values: Vec::new(),
            lanes: Vec::new(),
        })
    }
}

struct BlockEvaluator<'a> {
    shard: &'a BlockShard<'a>,
    x: &'a [f64],
    has_jacobian: bool,
    /// The block evaluated last, and its residuals followed by its Jacobian.
    block: Option<usize>,
    values: Vec<f64>,
    lanes: Vec<Lanes>,
}

impl Evaluator for BlockEvaluator<'_> {
    fn evaluate(&mut self, batch: usize) -> Rows<'_> {
        let BlockShard {
            source,
            groups,
            batches,
            ..
        } = self.shard;
        let (pieces, depth) = (&batches[batch], self.shard.depth(batch));
        let width = if self.has_jacobian {
            groups.pattern.row(pieces[0].block).len()
        } else {
            0
        };
        self.lanes.clear();
        self.lanes.resize((width + 1) * depth, Lanes::ZERO);
        for (lane, piece) in pieces.iter().enumerate() {
            let count = groups.rows[piece.block] as usize;
            if self.block.replace(piece.block) != Some(piece.block) {
                self.values.clear();
                self.values.resize(count * (width + 1), 0.0);
                let (residuals, jacobian) = self.values.split_at_mut(count);
                source.evaluate(
                    piece.block,
                    self.x,
                    residuals,
                    self.has_jacobian.then_some(jacobian),
                );
            }
            for (i, row) in piece.rows.clone().enumerate() {
                self.lanes[i].0[lane] = self.values[row];
                for a in 0..width {
                    self.lanes[(a + 1) * depth + i].0[lane] = self.values[count + row * width + a];
                }
            }
        }
        let (residuals, jacobian) = self.lanes.split_at(depth);
        Rows {
            residuals,
            jacobian,
            pairs: &[],
            curvature: &[],
        }
    }
}
