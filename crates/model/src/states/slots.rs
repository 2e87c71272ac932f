//! The parameters that a series depends on.
//!
//! The offset of a parameter is a *base*, which the series decides, and a part that changes with
//! the step. A slot is a base with one value of that part, so all series have the same slots.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::formula::{Context, Id, Inputs, Outline, RowList, Scope, ZERO};
use crate::plan::Budget;
use crate::tape::Op;

#[derive(Debug, Default)]
pub(super) struct Slots {
    /// These two are as in an [`Outline`].
    pub bases: Vec<Vec<u32>>,
    pub list: Vec<(usize, u32)>,
    base_numbers: FxHashMap<Vec<u32>, usize>,
    numbers: FxHashMap<(usize, u32), usize>,
}

/// The slots that one operand takes.
#[derive(Debug)]
pub(super) struct Reach {
    base: usize,
    /// What each adds to the base, ascending, and its number.
    pub slots: Vec<(u32, usize)>,
    /// Whether it is the same slot in all steps, and its offset has no fault in any series.
    is_fixed: bool,
}

impl Slots {
    /// Adds the slots of the parameter at `offset`. An offset with a fault gives none: whether it
    /// is read shows when a series is loaded.
    pub fn add(&mut self, scope: &mut Scope, inputs: Inputs<'_>, offset: Id) -> Result<Reach> {
        let step = 1 << (scope.nest.grid.len() - 1);
        let (graph, mut parts) = (&mut scope.graph, [ZERO; 2]);
        for summand in graph.summands(offset) {
            let side = usize::from(graph.free(summand) & step != 0);
            parts[side] = graph.apply(Op::Add, &[parts[side], summand]);
        }
        let context = scope.context(inputs);
        let rows = |part: Id, variables: u64| match scope.graph.free(part) {
            _ if scope.nest.rows() == 0 => RowList::First(0),
            0 => RowList::First(1),
            free if free & !variables == 0 => scope.nest.face(variables),
            _ => scope.nest.all(),
        };
        let (mut bases, mut steps) = (Vec::new(), BTreeSet::new());
        offsets(context, parts[0], &rows(parts[0], step - 1), |base| {
            bases.push(base)
        })?;
        offsets(context, parts[1], &rows(parts[1], step), |part| {
            steps.extend(part)
        })?;

        // Parameters of one shape get the same base once its least value is taken out.
        let least = bases.iter().flatten().min().copied();
        let is_fixed = parts[1] == ZERO && bases.iter().all(Option::is_some);
        let mut table: Vec<u32> = bases
            .iter()
            .map(|base| base.zip(least).map_or(0, |(base, least)| base - least))
            .collect();
        if table.iter().all(|&base| base == 0) {
            table.clear();
        }
        let base = *self.base_numbers.entry(table).or_insert_with_key(|table| {
            self.bases.push(table.clone());
            self.bases.len() - 1
        });
        Budget::check_pattern((self.bases.len() * bases.len()) as u64)?;
        let additions = steps.into_iter().filter_map(|part| Some(least? + part));
        let slots = additions
            .map(|addition| (addition, self.number(base, addition)))
            .collect();
        Ok(Reach {
            base,
            slots,
            is_fixed,
        })
    }

    fn number(&mut self, base: usize, addition: u32) -> usize {
        *self.numbers.entry((base, addition)).or_insert_with(|| {
            self.list.push((base, addition));
            self.list.len() - 1
        })
    }
}

impl Reach {
    /// The slot at this offset in a series; NaN if the offset is.
    pub fn slot(&self, outline: &Outline, series: usize, offset: f64) -> f64 {
        let addition = (offset as u32).wrapping_sub(outline.base(self.base, series));
        match self.slots.binary_search_by_key(&addition, |slot| slot.0) {
            Ok(at) if !offset.is_nan() => self.slots[at].1 as f64,
            _ => f64::NAN,
        }
    }

    pub fn only_slot(&self) -> Option<usize> {
        self.slots
            .first()
            .filter(|_| self.is_fixed)
            .map(|slot| slot.1)
    }
}

/// Shows `visit` the value of `root` in each row, unless it has a fault.
fn offsets(
    context: Context<'_>,
    root: Id,
    rows: &RowList,
    mut visit: impl FnMut(Option<u32>),
) -> Result<()> {
    context.scan(&[root], rows, |sweep, _| {
        for (at, &value) in sweep.values(0).iter().enumerate() {
            visit(
                sweep
                    .faults(0)
                    .is_none_or(|faults| faults[at] == 0)
                    .then_some(value as u32),
            );
        }
        Ok(())
    })
}
