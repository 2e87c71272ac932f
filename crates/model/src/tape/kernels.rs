//! The instructions of a tape, each a loop over the rows of a batch.

use enlsip_sparse::{LANES, Lanes};
use pulp::{Arch, Simd, WithSimd};

use super::op::Op;
use super::vector::Vector;
use super::{elementary, special};

/// The first operation of a fused pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum First {
    Add,
    Sub,
    Mul,
}

/// What a fused pair does with its first result and its third argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Then {
    Add,
    Sub,
    SubFrom,
    Mul,
    /// Gives zero where the third argument is NaN.
    Keep,
}

/// What an instruction does with its arguments a, b and c.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Code {
    Apply(Op),
    /// Two operations in one loop. Each is rounded, so fusing changes no result.
    Fused(First, Then),
    /// Converts a stream of `f32`.
    Widen,
    /// Softplus of a as the result, and its sigmoid written to b. The result may not lie on a.
    SoftplusAndSigmoid,
    /// Adds Σ a·b over the rows where c is not NaN to a single result.
    Dot,
}

/// An instruction on numbered places.
#[derive(Clone, Copy, Debug)]
pub(super) struct Instruction {
    pub code: Code,
    pub result: u32,
    pub arguments: [u32; 3],
}

/// Where a register's first row lies, and the bytes from row to row: zero if all rows are alike.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub address: *mut u8,
    pub step: usize,
}

impl Place {
    /// A place with a row for each element from `first` on.
    pub fn rows<T>(first: *const T) -> Self {
        Self {
            address: first.cast_mut().cast(),
            step: size_of::<T>(),
        }
    }
}

/// Cache lines that will soon be read. They need not be valid memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lines {
    pub first: *const u8,
    pub count: usize,
}

/// Asks for some more of `ahead`, from the line that `position` names.
#[inline(always)]
fn prefetch(ahead: &[Lines], position: &mut (usize, usize), mut count: usize) {
    while count > 0
        && let Some(lines) = ahead.get(position.0)
    {
        let end = lines.count.min(position.1 + count);
        #[cfg(target_arch = "x86_64")]
        for line in position.1..end {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            let address = lines.first.wrapping_add(line * size_of::<Lanes>());
            // SAFETY: a prefetch accesses nothing, and every x86-64 processor has it.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) };
        }
        count -= end - position.1;
        *position = if end == lines.count {
            (position.0 + 1, 0)
        } else {
            (position.0, end)
        };
    }
}

/// Runs `instructions` on `depth` rows. Each also fetches a share of `ahead`: a stream is read in
/// bursts, too short for the processor to run ahead of by itself.
///
/// # Safety
/// Every place that they name must be valid for `depth` rows, aligned, and writable if it is
/// written. Rows are [`Lanes`], except in the source of [`Code::Widen`]: `[f32; LANES]`.
pub(super) unsafe fn run(
    arch: Arch,
    instructions: &[Instruction],
    places: &[Place],
    depth: usize,
    ahead: &[Lines],
) {
    arch.dispatch(Run {
        instructions,
        places,
        depth,
        ahead,
    });
}

/// Applies `op` to each element of the arguments, which are at least as long as `result`.
pub(crate) fn map(op: Op, result: &mut [Lanes], arguments: [&[Lanes]; 3]) {
    map_on(enlsip_sparse::instructions(), op, result, arguments);
}

impl Op {
    /// The result for single numbers, with the bits that a tape gives.
    #[inline]
    pub fn of(self, [a, b, c]: [f64; 3]) -> f64 {
        let choose = |holds: bool, yes: f64, no: f64| if holds { yes } else { no };
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Select => choose(a == 0.0, c, b),
            Self::Min => choose(a.is_nan() || a < b, a, b),
            Self::Max => choose(a.is_nan() || b < a, a, b),
            Self::Less => f64::from(a < b),
            Self::LessOrEqual => f64::from(a <= b),
            Self::Sqrt => a.sqrt(),
            _ => self.in_lanes([a, b, c]),
        }
    }

    #[inline(never)]
    fn in_lanes(self, arguments: [f64; 3]) -> f64 {
        let [a, b, c] = arguments.map(|value| [Lanes([value; LANES])]);
        let mut result = [Lanes::ZERO];
        map(self, &mut result, [&a, &b, &c]);
        result[0].0[0]
    }
}

pub(super) fn map_on(arch: Arch, op: Op, result: &mut [Lanes], arguments: [&[Lanes]; 3]) {
    let depth = result.len();
    let [a, b, c] = arguments.map(|argument| Place::rows(argument[..depth].as_ptr()));
    let instruction = Instruction {
        code: Code::Apply(op),
        result: 0,
        arguments: [1, 2, 3],
    };
    let places = [Place::rows(result.as_mut_ptr()), a, b, c];
    // SAFETY: the places are slices of `depth` rows, and the one written is borrowed mutably.
    unsafe { run(arch, &[instruction], &places, depth, &[]) }
}

/// Only [`run`] makes one, so its places are valid.
struct Run<'a> {
    instructions: &'a [Instruction],
    places: &'a [Place],
    depth: usize,
    ahead: &'a [Lines],
}

impl WithSimd for Run<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let lines: usize = self.ahead.iter().map(|lines| lines.count).sum();
        let (share, mut position) = (lines.div_ceil(self.instructions.len().max(1)), (0, 0));
        for instruction in self.instructions {
            prefetch(self.ahead, &mut position, share);
            let [a, b, c] = instruction.arguments;
            let rows = Rows {
                simd,
                result: self.places[instruction.result as usize],
                a: self.places[a as usize],
                b: self.places[b as usize],
                c: self.places[c as usize],
                depth: self.depth,
            };
            rows.execute(instruction.code);
        }
    }
}

/// The valid places of one instruction.
#[derive(Clone, Copy)]
struct Rows<S> {
    simd: S,
    result: Place,
    a: Place,
    b: Place,
    c: Place,
    depth: usize,
}

/// Stores a formula of the arguments in each row. All of it must be inlined into the function that
/// enables the instruction set, which only an attribute on the closure ensures.
macro_rules! each {
    ($rows:expr, |$a:pat_param, $b:pat_param, $c:pat_param| $body:expr) => {
        $rows.store_each(
            #[inline(always)]
            |$a: Vector<S>, $b: Vector<S>, $c: Vector<S>| $body,
        )
    };
}

macro_rules! fused {
    ($rows:expr, $then:expr, $first:tt) => {
        match $then {
            Then::Add => each!($rows, |a, b, c| (a $first b) + c),
            Then::Sub => each!($rows, |a, b, c| (a $first b) - c),
            Then::SubFrom => each!($rows, |a, b, c| c - (a $first b)),
            Then::Mul => each!($rows, |a, b, c| (a $first b) * c),
            Then::Keep => each!($rows, |a, b, c| c.is_number().keep(a $first b)),
        }
    };
}

impl<S: Simd> Rows<S> {
    /// The registers that make up one row.
    const PARTS: usize = LANES / S::F64_LANES;

    #[inline(always)]
    fn address<T>(place: Place, row: usize, part: usize) -> *mut T {
        let row = place.address.wrapping_add(row * place.step);
        row.cast::<T>().wrapping_add(part)
    }

    #[inline(always)]
    fn load(self, place: Place, row: usize, part: usize) -> Vector<S> {
        let simd = self.simd;
        // SAFETY: the place is valid, and callers stay below `depth` and `PARTS`.
        let raw = unsafe { Self::address::<S::f64s>(place, row, part).read() };
        Vector { simd, raw }
    }

    #[inline(always)]
    fn store(self, place: Place, row: usize, part: usize, value: Vector<S>) {
        // SAFETY: as for `load`; only places that may be written come here.
        unsafe { Self::address::<S::f64s>(place, row, part).write(value.raw) }
    }

    /// Calls `work` for each part of each row. The loop is a function of its own, which keeps
    /// stack frames small where nothing is optimised.
    #[inline(always)]
    fn visit(self, work: impl Fn(usize, usize)) {
        self.simd.vectorize(
            #[inline(always)]
            move || {
                for row in 0..self.depth {
                    for part in 0..Self::PARTS {
                        work(row, part);
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn store_each(self, formula: impl Fn(Vector<S>, Vector<S>, Vector<S>) -> Vector<S>) {
        self.visit(
            #[inline(always)]
            move |row, part| {
                let a = self.load(self.a, row, part);
                let b = self.load(self.b, row, part);
                let c = self.load(self.c, row, part);
                self.store(self.result, row, part, formula(a, b, c));
            },
        );
    }

    #[inline(always)]
    fn execute(self, code: Code) {
        match code {
            Code::Apply(op) => self.apply(op),
            Code::Fused(First::Add, then) => fused!(self, then, +),
            Code::Fused(First::Sub, then) => fused!(self, then, -),
            Code::Fused(First::Mul, then) => fused!(self, then, *),
            Code::Widen => self.widen(),
            Code::SoftplusAndSigmoid => self.softplus_and_sigmoid(),
            Code::Dot => self.dot(),
        }
    }

    #[inline(always)]
    fn apply(self, op: Op) {
        let (zero, one) = (Vector::new(self.simd, 0.0), Vector::new(self.simd, 1.0));
        match op {
            Op::Add => each!(self, |a, b, _| a + b),
            Op::Sub => each!(self, |a, b, _| a - b),
            Op::Mul => each!(self, |a, b, _| a * b),
            Op::Div => each!(self, |a, b, _| a / b),
            Op::FloorDiv => each!(self, |a, b, _| elementary::floor_division(a, b).0),
            Op::Rem => each!(self, |a, b, _| elementary::floor_division(a, b).1),
            Op::Pow => each!(self, |a, b, _| elementary::pow(a, b)),
            Op::Min => each!(self, |a, b, _| {
                a.is_number().select(a.less(b).select(a, b), a)
            }),
            Op::Max => each!(self, |a, b, _| {
                a.is_number().select(b.less(a).select(a, b), a)
            }),
            Op::Equal => each!(self, |a, b, _| a.equal(b).keep(one)),
            Op::NotEqual => each!(self, |a, b, _| a.equal(b).select(zero, one)),
            Op::Less => each!(self, |a, b, _| a.less(b).keep(one)),
            Op::LessOrEqual => each!(self, |a, b, _| a.less_or_equal(b).keep(one)),
            Op::Select => each!(self, |a, b, c| a.equal(zero).select(c, b)),
            Op::Absorb => each!(self, |a, b, _| {
                a.equal(zero)
                    .select(zero, b.equal(zero).select(zero, a * b))
            }),
            Op::Link => each!(self, |a, _, _| a),
            Op::Cross => each!(self, |_, _, _| zero),
            Op::Sign => each!(self, |a, _, _| {
                zero.less(a.abs()).select(one.times_sign_of(a), a.abs())
            }),
            Op::Floor => each!(self, |a, _, _| a.floor()),
            Op::Ceil => each!(self, |a, _, _| a.negated().floor().negated()),
            Op::Abs => each!(self, |a, _, _| a.abs()),
            Op::Sqrt => each!(self, |a, _, _| a.sqrt()),
            Op::Exp => each!(self, |a, _, _| elementary::exp(a)),
            Op::Log => each!(self, |a, _, _| elementary::log(a)),
            Op::Log1p => each!(self, |a, _, _| elementary::log1p(a)),
            Op::Sin => each!(self, |a, _, _| elementary::sin(a)),
            Op::Cos => each!(self, |a, _, _| elementary::cos(a)),
            Op::Tanh => each!(self, |a, _, _| elementary::tanh(a)),
            Op::Softplus => each!(self, |a, _, _| elementary::softplus(a)),
            Op::Sigmoid => each!(self, |a, _, _| elementary::sigmoid(a)),
            Op::Atan2 => self.lane_by_lane(libm::atan2),
            Op::Expm1 => self.lane_by_lane(|a, _| libm::expm1(a)),
            Op::Tan => self.lane_by_lane(|a, _| libm::tan(a)),
            Op::Asin => self.lane_by_lane(|a, _| libm::asin(a)),
            Op::Acos => self.lane_by_lane(|a, _| libm::acos(a)),
            Op::Atan => self.lane_by_lane(|a, _| libm::atan(a)),
            Op::Sinh => self.lane_by_lane(|a, _| libm::sinh(a)),
            Op::Cosh => self.lane_by_lane(|a, _| libm::cosh(a)),
            Op::Erf => self.lane_by_lane(|a, _| libm::erf(a)),
            Op::Erfc => self.lane_by_lane(|a, _| libm::erfc(a)),
            Op::Erfcx => self.lane_by_lane(|a, _| special::erfcx(a)[0]),
            Op::ErfcxSlope => self.lane_by_lane(|a, _| special::erfcx(a)[1]),
            Op::ErfcxBend => self.lane_by_lane(|a, _| special::erfcx(a)[2]),
            Op::Log10 => self.lane_by_lane(|a, _| libm::log10(a)),
            Op::Log2 => self.lane_by_lane(|a, _| libm::log2(a)),
            Op::Hypot => self.lane_by_lane(special::hypot),
            Op::Round => self.lane_by_lane(|a, _| libm::roundeven(a)),
            Op::Gamma => self.lane_by_lane(|a, _| libm::tgamma(a)),
            Op::Lgamma => self.lane_by_lane(|a, _| libm::lgamma(a)),
            Op::Digamma => self.lane_by_lane(|a, _| special::digamma(a)),
            Op::Trigamma => self.lane_by_lane(|a, _| special::trigamma(a)),
            Op::Asinh => self.lane_by_lane(|a, _| libm::asinh(a)),
            Op::Acosh => self.lane_by_lane(|a, _| special::acosh(a)),
            Op::Atanh => self.lane_by_lane(|a, _| libm::atanh(a)),
        }
    }

    #[inline(never)]
    fn lane_by_lane(self, function: fn(f64, f64) -> f64) {
        each!(self, |mut a, b, _| {
            for (a, &b) in a.lanes_mut().iter_mut().zip(b.lanes()) {
                *a = function(*a, b);
            }
            a
        });
    }

    #[inline(always)]
    fn widen(self) {
        self.visit(
            #[inline(always)]
            move |row, part| {
                let source = Self::address::<f32>(self.a, row, part * S::F64_LANES);
                // SAFETY: the source of a widening has `LANES` values of `f32` in each row.
                let source = unsafe { std::slice::from_raw_parts(source, S::F64_LANES) };
                let mut wide = Vector::new(self.simd, 0.0);
                for (wide, &single) in wide.lanes_mut().iter_mut().zip(source) {
                    *wide = f64::from(single);
                }
                self.store(self.result, row, part, wide);
            },
        );
    }

    #[inline(always)]
    fn softplus_and_sigmoid(self) {
        // Two short chains of dependent operations overlap from row to row better than a long one.
        each!(self, |a, _, _| elementary::decay(a));
        self.visit(
            #[inline(always)]
            move |row, part| {
                let (x, decay) = (
                    self.load(self.a, row, part),
                    self.load(self.result, row, part),
                );
                self.store(self.result, row, part, elementary::softplus_from(x, decay));
                self.store(self.b, row, part, elementary::sigmoid_from(x, decay));
            },
        );
    }

    #[inline(always)]
    fn add_product(self, sum: Vector<S>, row: usize, part: usize) -> Vector<S> {
        let (a, b) = (self.load(self.a, row, part), self.load(self.b, row, part));
        let present = self.load(self.c, row, part).is_number();
        present.select(a.mul_add(b, sum), sum)
    }

    #[inline(always)]
    fn dot(self) {
        for part in 0..Self::PARTS {
            // Even and odd rows are summed apart, to halve the chain of dependent additions.
            let mut even = self.load(self.result, 0, part);
            let mut odd = even.splat(0.0);
            for pair in 0..self.depth / 2 {
                even = self.add_product(even, 2 * pair, part);
                odd = self.add_product(odd, 2 * pair + 1, part);
            }
            if self.depth % 2 == 1 {
                even = self.add_product(even, self.depth - 1, part);
            }
            self.store(self.result, 0, part, even + odd);
        }
    }
}
