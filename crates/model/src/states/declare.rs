//! Finds the shape of each state, and sorts the states into systems.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::system::{Grid, System};
use crate::document::{self, Document};
use crate::error::{Error, Result};
use crate::formula::{
    Home, Inputs, Lowering, Names, Scope, State, StateRead, Store, row_major_strides,
};
use crate::limits::{MAX_EQUATIONS, MAX_LISTED_ROWS, MAX_SERIES};

/// Compiles `[states]` into `names`, which must have the parameters.
pub(crate) fn declare(document: &Document, names: &mut Names, store: &Store<'_>) -> Result<()> {
    let described = |entry: &document::State| {
        let state = describe(document, Inputs { names, store }, entry);
        state.map_err(|error| error.or_at(entry.rows.name.span))
    };
    names.states = document
        .states
        .iter()
        .map(described)
        .collect::<Result<_>>()?;
    let found: Vec<_> = (0..document.states.len())
        .map(|state| reads(document, names, state))
        .collect();
    let mut all_reads = Vec::new();
    for (state, reads) in found.into_iter().enumerate() {
        all_reads.push(excuse(names, &[state], reads)?.unwrap_or_default());
    }
    for members in systems(&all_reads) {
        if names.states[members[0]].home.is_some() {
            continue;
        }
        let span = document.states[members[0]].rows.name.span;
        let grid =
            arrange(names, members.clone(), &all_reads).map_err(|error| error.or_at(span))?;
        let system = System::new(document, Inputs { names, store }, &grid);
        let system = excuse(names, &members, system.map_err(|error| error.or_at(span)))?;
        if let Some(system) = system {
            names.systems.push(Arc::new(system));
        }
    }
    Ok(())
}

/// A forecast needs only what its predictions use, so states whose data are absent keep that error
/// until they are read.
fn excuse<T>(names: &mut Names, states: &[usize], outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if names.arrays.iter().any(|array| array.is_absent_by(&error)) => {
            for &state in states {
                names.states[state].home = Some(Err(error.clone()));
            }
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

fn describe<'a>(
    document: &'a Document,
    inputs: Inputs<'a>,
    entry: &'a document::State,
) -> Result<State> {
    let mut lowering = Lowering::new(document, inputs.names);
    let (ranges, _) = lowering.rows(&entry.rows)?;
    let Scope {
        nest,
        name,
        indices,
        axes,
        ..
    } = Scope::new(lowering.graph, &entry.rows, &ranges, inputs)?;
    if !nest.is_grid() || nest.grid.iter().any(|side| side.start != 0) {
        let rule = "must start at 0, and may not depend on each other";
        return Err(Error::unplaced(format!("the ranges of `{name}` {rule}")));
    }
    Ok(State {
        name,
        shape: nest.grid.iter().map(|side| side.length as usize).collect(),
        indices,
        axes,
        home: None,
    })
}

/// Each place at which the formulas of a state read a state.
fn reads(document: &Document, names: &Names, state: usize) -> Result<Vec<StateRead>> {
    let (entry, mut lowering) = (&document.states[state], Lowering::new(document, names));
    let indices: Vec<_> = (0..entry.rows.loops.len())
        .map(|axis| lowering.graph.variable(axis as u8))
        .collect();
    lowering.recurrence(state, &indices)?;
    Ok(lowering.state_reads)
}

/// The sets of states that read each other, each after those that it reads.
fn systems(reads: &[Vec<StateRead>]) -> Vec<Vec<usize>> {
    let closure = |first: usize| {
        let (mut found, mut open) = (BTreeSet::new(), vec![first]);
        while let Some(state) = open.pop() {
            if found.insert(state) {
                open.extend(reads[state].iter().map(|read| read.state));
            }
        }
        found
    };
    // Two states depend on the same ones only if they read each other, and a state depends on more
    // than one that it merely reads.
    let closures: Vec<_> = (0..reads.len()).map(closure).collect();
    let mut order: Vec<usize> = (0..reads.len()).collect();
    order.sort_by_key(|&state| (closures[state].len(), &closures[state]));
    let alike = order.chunk_by(|&a, &b| closures[a] == closures[b]);
    alike.map(<[usize]>::to_vec).collect()
}

/// Chooses the axes that divide a system into series, and gives each member its home.
fn arrange(names: &mut Names, members: Vec<usize>, reads: &[Vec<StateRead>]) -> Result<Grid> {
    let (system, states) = (names.systems.len() as u32, &mut names.states);
    let first = &states[members[0]];
    let (name, shape) = (first.name.clone(), first.shape.clone());
    let steps = shape[shape.len() - 1];
    let inner = members
        .iter()
        .flat_map(|&state| &reads[state])
        .filter(|read| members.contains(&read.state));
    let mut series_axes = inner.fold(u64::MAX, |all, read| all & read.passed_on);
    for other in members.iter().map(|&state| &states[state]) {
        let (leading, own) = (
            &other.shape[..other.shape.len() - 1],
            other.shape[other.shape.len() - 1],
        );
        if own != steps {
            let other = &other.name;
            return Err(Error::unplaced(format!(
                "`{name}` and `{other}` read each other, so they need as many steps, but have {steps} and {own}"
            )));
        }
        let alike = (0..leading.len()).filter(|&axis| shape.get(axis) == Some(&leading[axis]));
        series_axes &= alike.map(|axis| 1 << axis).sum::<u64>();
    }
    let of_series = |axis: usize| series_axes & (1 << axis) != 0;
    // The lengths of the axes of one kind, with 1 for all others.
    let lengths = |shape: &[usize], wanted: bool| -> Vec<usize> {
        let leading = shape[..shape.len() - 1].iter().enumerate();
        leading
            .map(|(axis, &length)| if of_series(axis) == wanted { length } else { 1 })
            .collect()
    };
    let count = |state: &State| {
        lengths(&state.shape, false)
            .iter()
            .map(|&it| it as f64)
            .product::<f64>()
    };
    let equations: f64 = members.iter().map(|&state| count(&states[state])).sum();
    let series: f64 = lengths(&shape, true).iter().map(|&it| it as f64).product();
    check_size(&name, series, equations, steps as f64)?;

    let mut equation = 0;
    for &member in &members {
        let state = &mut states[member];
        let [series_strides, mut element_strides] = [true, false].map(|wanted| {
            let strides = row_major_strides(&lengths(&state.shape, wanted))
                .into_iter()
                .enumerate();
            let own =
                strides.map(|(axis, stride)| if of_series(axis) == wanted { stride } else { 0 });
            own.chain([0]).collect::<Vec<_>>()
        });
        element_strides[state.shape.len() - 1] = equations as usize;
        state.home = Some(Ok(Home {
            system,
            series_strides,
            element_strides,
            equation,
        }));
        equation += count(state) as usize;
    }
    Ok(Grid {
        members,
        series_axes,
    })
}

fn check_size(name: &str, series: f64, equations: f64, steps: f64) -> Result<()> {
    let excess = if equations > MAX_EQUATIONS as f64 {
        format!("couples {equations} elements in each step, past the limit of {MAX_EQUATIONS}")
    } else if equations * steps > MAX_LISTED_ROWS as f64 {
        format!(
            "has {} elements in one series, past the limit of {MAX_LISTED_ROWS}",
            equations * steps
        )
    } else if series > MAX_SERIES as f64 {
        format!("has {series} series, past the limit of {MAX_SERIES}")
    } else {
        return Ok(());
    };
    Err(Error::unplaced(format!("the state `{name}` {excess}")))
}
