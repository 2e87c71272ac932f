//! The derivatives of a series' elements by its slots, carried forwards from step to step.
//!
//! An element is s = f(u₁, u₂, …), where each operand u is a slot or an earlier element. Then
//! ∇s = Σ fₐ·∇uₐ, and ∇²s = Σ fₐ·∇²uₐ + Σ fₐᵦ·∇uₐ∇uᵦᵀ.

use std::ops::Range;

use enlsip_sparse::Order;
use pulp::{Simd, WithSimd};

use super::equation::{Equation, Operand};
use super::pairs::{NO_PLACE, Pairs};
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

/// Some consecutive steps of a series, whose derivatives are to be filled in.
struct Propagation<'a> {
    equations: &'a [Equation],
    /// The derivatives of each equation by its own operands.
    locals: &'a [Local<'a>],
    /// The series' columns in these steps.
    columns: Vec<&'a [f64]>,
    steps: Range<usize>,
    /// The elements up to the last of these steps, each with `stride` entries.
    numbers: &'a mut [f64],
    stride: usize,
    slots: usize,
    /// `None` if no second derivatives are wanted.
    pairs: Option<&'a Pairs>,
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
    let columns = (0..series.columns.len()).map(|it| &series.column(it)[steps.clone()]);
    let mut propagation = Propagation {
        equations: &system.equations,
        locals,
        columns: columns.collect(),
        steps,
        numbers,
        stride: system.outline.entries(order),
        slots: system.outline.slots.len(),
        pairs: system.pairs.as_ref().filter(|_| order == Order::Curvature),
    };
    (0..system.equations.len()).for_each(|equation| propagation.add_direct_terms(equation));
    enlsip_sparse::instructions().dispatch(propagation);
}

impl Propagation<'_> {
    /// Adds the terms in which all operands are slots. They need no order among the steps. Nothing
    /// reads what a missing element gets.
    fn add_direct_terms(&mut self, number: usize) {
        let (equation, local) = (&self.equations[number], self.locals[number]);
        let (step, width) = (self.equations.len() * self.stride, equation.operands.len());
        let first = self.steps.start * step + number * self.stride + 1;
        let slots = |operand: usize| match equation.operands[operand] {
            Operand::Fixed(slot) => Some((&[][..], slot)),
            Operand::Varying(column) => Some((self.columns[column], 0)),
            Operand::Earlier(_) => None,
        };
        // An index that has strayed gives slot 0, and a derivative of 0 unless the value is NaN.
        let slot = |(column, fixed): (&[f64], usize), at: usize| {
            column.get(at).map_or(fixed, |&it| it as u32 as usize)
        };
        let terms = |output: usize| {
            local.outputs[output * local.length..][..self.steps.len()]
                .iter()
                .enumerate()
        };
        for (operand, a) in (0..width).filter_map(|it| Some((it, slots(it)?))) {
            for (at, slope) in terms(1 + operand) {
                self.numbers[first + at * step + slot(a, at)] += slope;
            }
        }
        let Some(pairs) = self.pairs else { return };
        for (output, &(i, j)) in (1 + width..).zip(equation.program.pairs()) {
            if let (Some(a), Some(b)) = (slots(i as usize), slots(j as usize)) {
                let share = if i == j { 0.5 } else { 1.0 };
                for (at, bend) in terms(output) {
                    let place = pairs.places(slot(a, at))[slot(b, at)];
                    if place != NO_PLACE {
                        self.numbers[first + at * step + self.slots + place as usize] +=
                            share * bend;
                    }
                }
            }
        }
    }
}

impl WithSimd for Propagation<'_> {
    type Output = ();

    /// Adds the terms that have an earlier element, step by step. A derivative of 0, most often that
    /// of an untaken branch, is skipped.
    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self {
            columns,
            stride,
            slots,
            ..
        } = self;
        let carried: Vec<_> = self.equations.iter().map(carried_terms).collect();
        let mut place = self.steps.start * self.equations.len() * stride;
        for at in 0..self.steps.len() {
            for ((equation, local), (slopes, bends)) in
                self.equations.iter().zip(self.locals).zip(&carried)
            {
                let (earlier, own) = self.numbers.split_at_mut(place);
                let own = &mut own[1..stride];
                place += stride;
                for &(output, operand) in slopes {
                    let slope = local.get(output, at);
                    if slope != 0.0
                        && let Some(Tangent::Element(other)) =
                            tangent(operand, &columns, at, earlier, stride)
                    {
                        add_multiple(own, slope, other);
                    }
                }
                let Some(pairs) = self.pairs else { continue };
                for &(output, (i, j)) in bends {
                    let bend = local.get(output, at) * if i == j { 0.5 } else { 1.0 };
                    if bend != 0.0
                        && let Some(a) =
                            tangent(equation.operands[i as usize], &columns, at, earlier, stride)
                        && let Some(b) =
                            tangent(equation.operands[j as usize], &columns, at, earlier, stride)
                    {
                        add_product(&mut own[slots..], pairs, bend, a, b, slots);
                    }
                }
            }
        }
    }
}

/// Outputs of an equation's tape, each with the operands that it is the derivative by.
type Terms<T> = Vec<(usize, T)>;

/// The first and the second derivatives in which an operand is an earlier element.
fn carried_terms(equation: &Equation) -> (Terms<Operand>, Terms<(u32, u32)>) {
    let operands = &equation.operands;
    let is_earlier = |operand: Operand| matches!(operand, Operand::Earlier(_));
    let slopes = (1..)
        .zip(operands.iter().copied())
        .filter(|it| is_earlier(it.1));
    let bends = (1 + operands.len()..).zip(equation.program.pairs().iter().copied());
    let bends = bends.filter(|&(_, (a, b))| {
        is_earlier(operands[a as usize]) || is_earlier(operands[b as usize])
    });
    (slopes.collect(), bends.collect())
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
        // This is a direct term.
        (Tangent::Slot(_), Tangent::Slot(_)) => {}
        (Tangent::Slot(slot), Tangent::Element(other))
        | (Tangent::Element(other), Tangent::Slot(slot)) => add_row(slot, factor, other),
        (Tangent::Element(a), Tangent::Element(b)) => {
            for (slot, &derivative) in a[..slots].iter().enumerate().filter(|it| *it.1 != 0.0) {
                add_row(slot, times(factor, derivative), b);
            }
        }
    }
}
