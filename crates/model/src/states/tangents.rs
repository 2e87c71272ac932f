//! The derivatives of a series' elements by its slots, carried forwards from step to step.
//!
//! An element is s = f(u₁, u₂, …), where each operand u is a slot or an earlier element. Then
//! ∇s = Σ fₐ·∇uₐ, and ∇²s = Σ fₐ·∇²uₐ + Σ fₐᵦ·∇uₐ∇uᵦᵀ.

use std::ops::Range;

use enlsip_sparse::Order;

use super::equation::Operand;
use super::pairs::Pairs;
use super::series::Series;

/// The outputs of a tape that has run with a step in each lane.
#[derive(Clone, Copy)]
pub(super) struct Local<'a> {
    pub outputs: &'a [f64],
    /// The distance from one output to the next.
    pub length: usize,
}

impl Local<'_> {
    #[inline(always)]
    pub fn get(self, output: usize, at: usize) -> f64 {
        self.outputs[output * self.length + at]
    }
}

/// The derivatives of an operand.
#[derive(Clone, Copy)]
enum Tangent<'a> {
    Slot(usize),
    /// The first derivatives, and then the second.
    Element(&'a [f64]),
}

/// Fills in the derivatives of the elements of `steps`, given those of each equation by its own
/// operands: its `locals`.
pub(super) fn propagate(
    series: &Series,
    steps: Range<usize>,
    locals: &[Local<'_>],
    numbers: &mut [f64],
    order: Order,
) {
    let system = &*series.system;
    let (stride, slots) = (system.outline.entries(order), system.outline.slots.len());
    let pairs = system.pairs.as_ref().filter(|_| order == Order::Curvature);
    let columns: Vec<&[f64]> = (0..series.columns.len())
        .map(|it| &series.column(it)[steps.clone()])
        .collect();
    let mut place = steps.start * system.equations.len() * stride;
    enlsip_sparse::instructions().dispatch(
        #[inline(always)]
        || {
            for at in 0..steps.len() {
                for (equation, local) in system.equations.iter().zip(locals) {
                    let (earlier, own) = numbers.split_at_mut(place);
                    let own = &mut own[1..stride];
                    place += stride;
                    if columns[equation.mode][at].is_nan() {
                        continue;
                    }
                    let tangent = |number: usize| {
                        tangent(equation.operands[number], &columns, at, earlier, stride)
                    };
                    let width = equation.operands.len();
                    // A derivative of 0 is skipped: it is that of an untaken branch, most often.
                    for operand in 0..width {
                        let slope = local.get(1 + operand, at);
                        if slope != 0.0 {
                            match tangent(operand) {
                                Some(Tangent::Slot(slot)) => own[slot] += slope,
                                Some(Tangent::Element(other)) => add_multiple(own, slope, other),
                                None => {}
                            }
                        }
                    }
                    let Some(pairs) = pairs else { continue };
                    for (output, &(a, b)) in (1 + width..).zip(equation.program.pairs()) {
                        let bend = local.get(output, at) * if a == b { 0.5 } else { 1.0 };
                        if bend != 0.0
                            && let (Some(a), Some(b)) = (tangent(a as usize), tangent(b as usize))
                        {
                            add_product(&mut own[slots..], pairs, bend, a, b, slots);
                        }
                    }
                }
            }
        },
    );
}

/// `None` for an operand whose index has strayed.
#[inline(always)]
fn tangent<'a>(
    operand: Operand,
    columns: &[&[f64]],
    at: usize,
    earlier: &'a [f64],
    stride: usize,
) -> Option<Tangent<'a>> {
    let position = |column: usize| {
        Some(columns[column][at])
            .filter(|it| !it.is_nan())
            .map(|it| it as u32 as usize)
    };
    Some(match operand {
        Operand::Fixed(slot) => Tangent::Slot(slot),
        Operand::Varying(column) => Tangent::Slot(position(column)?),
        Operand::Earlier(column) => {
            let first = position(column)? * stride;
            Tangent::Element(earlier.get(first + 1..first + stride)?)
        }
    })
}

/// factor·derivative. A derivative of 0 stays 0 whatever the factor. So does one that has faded
/// below the normal numbers, which would never reach 0 and are slow on some processors.
#[inline(always)]
fn times(factor: f64, derivative: f64) -> f64 {
    if derivative.abs() < f64::MIN_POSITIVE {
        0.0
    } else {
        factor * derivative
    }
}

#[inline(always)]
fn add_multiple(sums: &mut [f64], factor: f64, derivatives: &[f64]) {
    for (sum, &derivative) in sums.iter_mut().zip(derivatives) {
        *sum += times(factor, derivative);
    }
}

/// Adds factor·(∇a∇bᵀ + ∇b∇aᵀ) to the entries of the `pairs`.
#[inline(always)]
fn add_product(
    sums: &mut [f64],
    pairs: &Pairs,
    factor: f64,
    a: Tangent<'_>,
    b: Tangent<'_>,
    slots: usize,
) {
    let mut add_row = |slot: usize, factor: f64, derivatives: &[f64]| {
        for (&place, &derivative) in pairs.places(slot).iter().zip(derivatives) {
            sums[place as usize] += times(factor, derivative);
        }
    };
    match (a, b) {
        (Tangent::Slot(a), Tangent::Slot(b)) => sums[pairs.places(a)[b] as usize] += factor,
        (Tangent::Slot(slot), Tangent::Element(other))
        | (Tangent::Element(other), Tangent::Slot(slot)) => add_row(slot, factor, other),
        (Tangent::Element(a), Tangent::Element(b)) => {
            for (slot, &derivative) in a[..slots].iter().enumerate().filter(|it| *it.1 != 0.0) {
                add_row(slot, times(factor, derivative), b);
            }
        }
    }
}
