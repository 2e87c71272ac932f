//! The columns of a sweep, and the steps that check values, read data or pass faults on.

use bytemuck::cast_slice;
use enlsip_sparse::{LANES, Lanes};

use super::context::{Context, INFINITE, MISSING, STRAY, UNWEIGHABLE};
use super::graph::{Kind, is_index, is_rise, is_whole};
use crate::error::Result;

/// The columns of the steps before the current one.
#[derive(Clone, Copy)]
pub(super) struct Columns<'a> {
    pub values: &'a [Lanes],
    pub faults: &'a [u8],
    pub faulty: &'a [bool],
    pub width: usize,
    pub rows: usize,
}

impl<'a> Columns<'a> {
    pub fn lanes(self, column: usize) -> &'a [Lanes] {
        &self.values[column * self.width / LANES..][..self.rows.div_ceil(LANES)]
    }

    pub fn values(self, column: usize) -> &'a [f64] {
        &cast_slice(self.lanes(column))[..self.rows]
    }

    pub fn all_faults(self, column: usize) -> &'a [u8] {
        &self.faults[column * self.width..][..self.rows]
    }

    pub fn faults(self, column: usize) -> Option<&'a [u8]> {
        self.faulty[column].then(|| self.all_faults(column))
    }
}

/// The steps that are not arithmetic. Returns whether it has added a fault.
pub(super) fn look_up(
    kind: Kind,
    context: Context<'_>,
    argument: &[f64],
    values: &mut [f64],
    faults: &mut [u8],
    inherits: bool,
) -> Result<bool> {
    let rows = values.iter_mut().zip(argument).zip(faults.iter_mut());
    match kind {
        Kind::Within(axis) => {
            let valid = |index| is_index(index, axis.length);
            return Ok(validate(argument, values, faults, inherits, valid, STRAY));
        }
        Kind::Whole => {
            return Ok(validate(
                argument, values, faults, inherits, is_whole, STRAY,
            ));
        }
        Kind::Rising => return Ok(validate(argument, values, faults, inherits, is_rise, STRAY)),
        Kind::Weight => {
            let valid = f64::is_finite;
            return Ok(validate(
                argument,
                values,
                faults,
                inherits,
                valid,
                UNWEIGHABLE,
            ));
        }
        Kind::Read(array) => {
            context.store.gather(array, argument, values)?;
            return Ok(note_readings(argument, values, faults));
        }
        Kind::Parameter => {
            // A forecast has NaN for a parameter that was not fitted, which `max` or `where` could hide.
            let mut is_any_missing = false;
            for ((value, &offset), fault) in rows {
                let element = context.x.get(offset as usize).filter(|_| !offset.is_nan());
                *value = element.copied().unwrap_or(f64::NAN);
                if element.is_some_and(|element| element.is_nan()) {
                    (*fault, is_any_missing) = (*fault | MISSING, true);
                }
            }
            return Ok(is_any_missing);
        }
        Kind::Address(system) => {
            values.copy_from_slice(argument);
            let system = &context.names.systems[system as usize];
            return system.note_missing(context.names, context.store, argument, faults);
        }
        Kind::State(system) => {
            let Context {
                names, store, x, ..
            } = context;
            return names.systems[system as usize]
                .look_up(names, store, x, argument, values, faults);
        }
        Kind::Base { system, base } => {
            let outline = context.names.systems[system as usize].outline();
            for ((value, &series), _) in rows {
                let base = f64::from(outline.base(base as usize, series as usize));
                *value = if series.is_nan() { series } else { base };
            }
        }
        Kind::Missing => rows.for_each(|((value, _), fault)| {
            *value = f64::from(*fault & MISSING != 0);
            *fault &= !MISSING;
        }),
        Kind::Lenient => rows.for_each(|((value, &argument), fault)| {
            *value = if *fault & STRAY == 0 {
                argument
            } else {
                f64::NAN
            };
            *fault &= !STRAY;
        }),
        Kind::Listed { table, position } => rows.for_each(|((value, &row), _)| {
            *value = context.graph.tables[table as usize].child(row as usize, position.into());
        }),
        _ => {}
    }
    Ok(false)
}

/// The faults of a choice: its condition's, or else those of the branch taken.
pub(super) fn choose_faults(
    columns: Columns<'_>,
    arguments: [usize; 3],
    values: &mut [f64],
    faults: &mut [u8],
) -> bool {
    if arguments.iter().all(|&a| columns.faults(a).is_none()) {
        return false;
    }
    let condition = columns.values(arguments[0]);
    let [test, yes, no] = arguments.map(|argument| columns.all_faults(argument));
    for (at, fault) in faults.iter_mut().enumerate() {
        *fault = if condition[at] == 0.0 {
            no[at]
        } else {
            yes[at]
        };
        if test[at] != 0 {
            (values[at], *fault) = (f64::NAN, test[at]);
        }
    }
    true
}

/// Tests every value, without the early exit that would keep the loop from using SIMD.
fn all(values: &[f64], test: impl Fn(f64) -> bool) -> bool {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            values
                .iter()
                .map(|&value| u64::from(!test(value)))
                .sum::<u64>()
                == 0
        },
    )
}

/// Copies the numbers that are `valid` and sound. The others become NaN, which reads nothing.
fn validate(
    argument: &[f64],
    values: &mut [f64],
    faults: &mut [u8],
    inherits: bool,
    valid: impl Fn(f64) -> bool,
    invalid: u8,
) -> bool {
    values.copy_from_slice(argument);
    if !inherits && all(argument, &valid) {
        return false;
    }
    for (value, fault) in values.iter_mut().zip(faults) {
        if *fault == 0 && !valid(*value) {
            *fault = invalid;
        }
        if *fault != 0 {
            *value = f64::NAN;
        }
    }
    true
}

fn note_readings(offsets: &[f64], values: &[f64], faults: &mut [u8]) -> bool {
    if all(values, f64::is_finite) {
        return false;
    }
    for ((value, offset), fault) in values.iter().zip(offsets).zip(faults) {
        if !value.is_finite() && !offset.is_nan() {
            *fault |= if value.is_nan() { MISSING } else { INFINITE };
        }
    }
    true
}
