//! A formula without parameters in a residual block, such as its `weight` or its `cluster`.

use crate::document::{Document, Residual};
use crate::error::Result;
use crate::formula::{Context, Graph, Id, Inputs, Lowering, Names, RowList, Scope};
use crate::plan::ResidualBlock;
use crate::syntax::Expr;

pub(super) struct Key<'a> {
    scope: &'a Scope,
    graph: Graph,
    root: Id,
}

impl<'a> Key<'a> {
    /// `None` if the `formula` has parameters.
    pub fn new(
        document: &Document,
        names: &Names,
        (entry, block): (&Residual, &'a ResidualBlock),
        formula: &Expr,
    ) -> Result<Option<Self>> {
        let mut lowering = Lowering::new(document, names);
        lowering.rows(&entry.rows)?;
        let (root, scope) = (lowering.number(formula)?, &block.scope);
        let graph = lowering.graph;
        Ok((!graph.has_parameters(root)).then_some(Self { scope, graph, root }))
    }

    /// The length of each of the block's ranges, and whether the formula has its index. Neighbours
    /// that are alike in that count as one, and so do ranges that depend on each other.
    pub fn sides(&self) -> Vec<(u64, bool)> {
        let (nest, free) = (&self.scope.nest, self.graph.free(self.root));
        if !nest.is_grid() || nest.grid.is_empty() {
            return vec![(nest.rows(), free != 0)];
        }
        let sides = Vec::from_iter(
            nest.grid
                .iter()
                .map(|it| (it.length, free & (1 << it.variable) != 0)),
        );
        let joined = |alike: &[(u64, bool)]| (alike.iter().map(|it| it.0).product(), alike[0].1);
        sides.chunk_by(|a, b| a.1 == b.1).map(joined).collect()
    }

    /// The length of the [`face`](Self::face).
    pub fn face_rows(&self) -> u64 {
        self.sides()
            .iter()
            .filter(|it| it.1)
            .map(|it| it.0)
            .product()
    }

    /// A row for each combination of the indices that the formula has.
    pub fn face(&self) -> RowList {
        match self.scope.nest.is_grid() {
            true => self.scope.nest.face(self.graph.free(self.root)),
            false => RowList::First(self.face_rows()),
        }
    }

    /// Shows `visit` the value in each of `rows`, which is NaN where the formula has a fault.
    pub fn scan(
        &self,
        inputs: Inputs<'_>,
        rows: &RowList,
        mut visit: impl FnMut(f64),
    ) -> Result<()> {
        let context = Context {
            graph: &self.graph,
            ..self.scope.context(inputs)
        };
        context.scan(&[self.root], rows, |sweep, _| {
            for (at, &value) in sweep.values(0).iter().enumerate() {
                visit(if sweep.faults(0).is_some_and(|it| it[at] != 0) {
                    f64::NAN
                } else {
                    value
                });
            }
            Ok(())
        })
    }
}
