//! The registers of a tape, and its run over one batch.

use bytemuck::cast_slice;
use enlsip_sparse::{LANES, Lanes, Order};
use pulp::Arch;

use super::expression::Input;
use super::kernels::{self, Lines, Place};
use super::program::{Goal, Program};
use super::schedule::{Home, Tape};

/// The temporaries of a strip should fit in this many bytes, half of a small first-level cache.
const STRIP_BYTES: usize = 16 << 10;
/// With fewer rows in a strip, decoding an instruction costs more than missing that cache.
const FEWEST_STRIP_ROWS: usize = 16;

/// The rows of one stream in one batch.
#[derive(Clone, Copy)]
pub(crate) enum Column<'a> {
    Single(&'a [[f32; LANES]]),
    Double(&'a [Lanes]),
}

impl<'a> Column<'a> {
    /// The rows of a stream that is known to be of `f64`.
    pub fn doubles(self) -> &'a [Lanes] {
        match self {
            Self::Double(rows) => rows,
            Self::Single(_) => unreachable!("only readings are packed as `f32`"),
        }
    }
}

/// Runs one tape. A batch is worked through in strips of rows, to keep the temporaries in cache.
pub(crate) struct Machine<'a> {
    arch: Arch,
    tape: &'a Tape,
    strip: usize,
    /// Constants, uniform values and temporaries. `places` points into it, so it never grows.
    registers: Vec<Lanes>,
    places: Vec<Place>,
    /// The places that change with the batch.
    moving: Vec<(usize, Home)>,
    /// What follows the current strip in each stream.
    ahead: Vec<Lines>,
    /// The sums, and then each output in turn.
    results: Vec<Lanes>,
    /// The program and the order, if its derivatives must be searched for a NaN.
    watched: Option<(&'a Program, Order)>,
    /// Runs a batch again once one is found.
    mender: Option<Box<Self>>,
}

impl<'a> Machine<'a> {
    /// A machine for batches that are no deeper than `depth`, as far as its scratch space goes.
    pub fn new(program: &'a Program, goal: Goal, depth: usize) -> Self {
        let mut machine = Self::of_tape(program.tape(goal), depth);
        if let Goal::Derivatives(order @ (Order::Jacobian | Order::Curvature)) = goal {
            machine.watched = program.has_singularity().then_some((program, order));
        }
        machine
    }

    pub(super) fn of_tape(tape: &'a Tape, depth: usize) -> Self {
        let fitting = STRIP_BYTES / (size_of::<Lanes>() * tape.temporaries.max(1));
        let strip = fitting.max(FEWEST_STRIP_ROWS).min(depth.max(1));
        let mut registers = Vec::with_capacity(tape.homes.len() + tape.temporaries * strip);
        let mut moving = Vec::with_capacity(tape.homes.len());
        let mut starts = Vec::with_capacity(tape.homes.len());
        for (place, &home) in tape.homes.iter().enumerate() {
            starts.push(registers.len());
            match home {
                Home::Constant(number) => registers.push(Lanes([number; LANES])),
                Home::Uniform | Home::Input(Input::Uniform(_)) => registers.push(Lanes::ZERO),
                Home::Temporary => registers.resize(registers.len() + strip, Lanes::ZERO),
                Home::Input(_) | Home::Output(_) | Home::Sum(_) => {}
            }
            if matches!(home, Home::Input(_) | Home::Output(_) | Home::Sum(_)) {
                moving.push((place, home));
            }
        }
        let base = registers.as_mut_ptr();
        let place = |(start, home): (usize, &Home)| Place {
            address: base.wrapping_add(start).cast(),
            step: size_of::<Lanes>() * usize::from(matches!(home, Home::Temporary)),
        };
        Self {
            arch: enlsip_sparse::instructions(),
            tape,
            strip,
            places: starts.into_iter().zip(&tape.homes).map(place).collect(),
            registers,
            moving,
            ahead: Vec::new(),
            results: Vec::new(),
            watched: None,
            mender: None,
        }
    }

    /// The same machine on another instruction set.
    #[cfg(test)]
    pub fn on(self, arch: Arch) -> Self {
        Self { arch, ..self }
    }

    /// Evaluates `depth` rows. Returns each output's rows in turn, and the sums.
    pub fn run<'s>(
        &mut self,
        depth: usize,
        uniform: impl Fn(usize) -> Lanes,
        stream: impl Fn(usize) -> Column<'s>,
    ) -> (&[Lanes], &[Lanes]) {
        self.execute(depth, &uniform, &stream);
        if let Some((program, order)) = self.watched
            && self.lacks_derivative(depth)
        {
            let make = || Box::new(Self::of_tape(program.mending_tape(order), self.strip));
            let mender = self.mender.get_or_insert_with(make);
            mender.execute(depth, &uniform, &stream);
            return mender.results(depth);
        }
        self.results(depth)
    }

    fn results(&self, depth: usize) -> (&[Lanes], &[Lanes]) {
        let (sums, outputs) = self.results.split_at(self.tape.sums);
        (&outputs[..self.tape.outputs * depth], sums)
    }

    /// Whether a derivative of the last run is NaN. The first output is the value itself.
    fn lacks_derivative(&self, depth: usize) -> bool {
        let (outputs, sums) = self.results(depth);
        self.arch.dispatch(
            #[inline(always)]
            || has_nan(&outputs[depth..]) | has_nan(sums),
        )
    }

    #[inline]
    fn execute<'s>(
        &mut self,
        depth: usize,
        uniform: impl Fn(usize) -> Lanes,
        stream: impl Fn(usize) -> Column<'s>,
    ) {
        let tape = self.tape;
        let size = tape.sums + tape.outputs * depth;
        if self.results.len() < size {
            self.results.resize(size, Lanes::ZERO);
        }
        self.results[..tape.sums].fill(Lanes::ZERO);
        self.connect(depth, uniform, stream);
        // SAFETY: this section reads and writes only uniform places, one row each of `registers`.
        unsafe { kernels::run(self.arch, &tape.once, &self.places, 1, &[]) };

        let strip = depth.div_ceil(depth.div_ceil(self.strip).max(1));
        let mut done = 0;
        while done < depth {
            let rows = strip.min(depth - done);
            self.look_ahead(depth, rows);
            // SAFETY: temporaries have `self.strip` rows. `connect` has checked that streams have
            // their declared type and `depth` rows, as outputs do, and both are at row `done`.
            unsafe { kernels::run(self.arch, &tape.body, &self.places, rows, &self.ahead) };
            done += rows;
            if done < depth {
                for &(place, _) in &self.moving {
                    let place = &mut self.places[place];
                    place.address = place.address.wrapping_add(rows * place.step);
                }
            }
        }
    }

    /// Notes the lines that hold `rows` rows of each stream, `distance` rows further on.
    fn look_ahead(&mut self, distance: usize, rows: usize) {
        self.ahead.clear();
        for &(place, home) in &self.moving {
            if matches!(home, Home::Input(Input::Stream { .. })) {
                let Place { address, step } = self.places[place];
                self.ahead.push(Lines {
                    first: address.wrapping_add(distance * step),
                    count: (rows * step).div_ceil(size_of::<Lanes>()),
                });
            }
        }
    }

    /// Points the places at the first row of a batch, and stores its uniform inputs.
    fn connect<'s>(
        &mut self,
        depth: usize,
        uniform: impl Fn(usize) -> Lanes,
        stream: impl Fn(usize) -> Column<'s>,
    ) {
        let (results, registers) = (self.results.as_mut_ptr(), self.registers.as_mut_ptr());
        for &(place, home) in &self.moving {
            let place = &mut self.places[place];
            match home {
                Home::Input(Input::Uniform(number)) => {
                    let register = registers.with_addr(place.address.addr());
                    // SAFETY: `new` gave this place a row of `registers`.
                    unsafe { register.write(uniform(number as usize)) };
                }
                Home::Input(Input::Stream { number, single }) => {
                    *place = match (stream(number as usize), single) {
                        (Column::Single(rows), true) => Place::rows(rows[..depth].as_ptr()),
                        (Column::Double(rows), false) => Place::rows(rows[..depth].as_ptr()),
                        _ => unreachable!("a stream is packed in the type that its tape declares"),
                    };
                }
                Home::Output(number) => {
                    *place = Place::rows(results.wrapping_add(self.tape.sums + number * depth));
                }
                Home::Sum(number) => place.address = results.wrapping_add(number).cast(),
                Home::Constant(_) | Home::Uniform | Home::Temporary => {}
            }
        }
    }
}

/// Tests every value, without the early exit that would keep the loop from using SIMD.
#[inline(always)]
fn has_nan(rows: &[Lanes]) -> bool {
    let values = cast_slice::<_, f64>(rows).iter();
    values.fold(0, |found, value| found | u64::from(value.is_nan())) != 0
}
