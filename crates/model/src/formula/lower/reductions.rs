//! Sums and products, and the statistics that are made of sums.

use super::{Lowering, Typed, number};
use crate::error::Result;
use crate::formula::graph::{Id, Kind, ONE, Range};
use crate::syntax::{ExprKind, Reduction, ReductionKind, Statistic};
use crate::tape::Op;

impl<'a> Lowering<'a> {
    pub(super) fn reduction(&mut self, reduction: &'a Reduction) -> Result<Typed> {
        let (statistic, depth) = reduction.statistic.unzip();
        let (mut ranges, mut innermost) = (vec![self.filtered_range(reduction)?], reduction);
        while ranges.len() < depth.unwrap_or(1)
            && let ExprKind::Reduce(inner) = &innermost.body.kind
        {
            ranges.push(self.filtered_range(inner)?);
            innermost = inner;
        }
        let term = self.number(&innermost.body)?;
        self.locals.truncate(self.locals.len() - ranges.len());
        self.ranges -= ranges.len() as u8;
        Ok(number(match statistic {
            None => self.reduce(reduction.kind, &ranges, term)?,
            Some(Statistic::Mean) => self.mean(&ranges, term)?,
            Some(Statistic::Deviation) => {
                let mean = self.mean(&ranges, term)?;
                let distance = self.graph.apply(Op::Sub, &[term, mean]);
                let square = self.graph.apply(Op::Mul, &[distance, distance]);
                let variance = self.mean(&ranges, square)?;
                self.graph.apply(Op::Sqrt, &[variance])
            }
        }))
    }

    fn filtered_range(&mut self, reduction: &'a Reduction) -> Result<Range> {
        let range = self.range(&reduction.over)?;
        let filter = self.filter(&reduction.filter)?;
        Ok(Range { filter, ..range })
    }

    fn mean(&mut self, ranges: &[Range], term: Id) -> Result<Id> {
        let total = self.reduce(ReductionKind::Sum, ranges, term)?;
        let count = self.reduce(ReductionKind::Sum, ranges, ONE)?;
        Ok(self.graph.apply(Op::Div, &[total, count]))
    }

    /// The sum or the product of `term` over nested ranges.
    pub(super) fn reduce(
        &mut self,
        kind: ReductionKind,
        ranges: &[Range],
        mut term: Id,
    ) -> Result<Id> {
        for range in ranges.iter().rev() {
            if self.defining.is_some() && self.graph.has_parameters(term) {
                term = self.written_out(kind, range, term)?;
                continue;
            }
            let arguments = [range.start, range.end, range.filter, term];
            term = self
                .graph
                .add(Kind::Reduce(kind, range.variable), &arguments, range.span);
        }
        Ok(term)
    }
}
