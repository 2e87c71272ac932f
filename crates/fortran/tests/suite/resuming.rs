//! The recorded runs take the rare paths, so they show best that a snapshot holds the whole state.

use std::cell::Cell;

use enlsip_core::classic::backend::Occasion;
use enlsip_core::classic::{Exit, Options, Sizes, WeightNorm};
use enlsip_core::{Control, Iterate, Observer, Snapshot};
use enlsip_dense::Matrix;
use enlsip_dense::callbacks::{Callbacks, Function, Probe, run};

use crate::tape::{Call, Tape};

#[derive(Clone, Copy)]
struct Player<'a> {
    tape: &'a Tape,
    position: &'a Cell<usize>,
}

impl Player<'_> {
    fn next(&self, function: Function, flag: i32, x: &[f64]) -> &Call {
        let kind = match function {
            Function::Residuals => "residuals",
            Function::Constraints => "constraints",
        };
        let index = self.position.replace(self.position.get() + 1);
        let call = self.tape.call(index, kind, flag, x);
        call.unwrap_or_else(|| panic!("{}: call {index} differs", self.tape.name))
    }

    fn values(&self, function: Function, flag: i32, x: &[f64], values: &mut [f64]) -> bool {
        let call = self.next(function, flag, x);
        values[..call.values.len()].copy_from_slice(&call.values);
        call.answer.is_none()
    }
}

impl Callbacks for Player<'_> {
    fn pair(
        &mut self,
        x: &[f64],
        why: Occasion,
        r: &mut [f64],
        c: &mut [f64],
    ) -> Result<bool, Exit> {
        let flag = match why {
            Occasion::Start | Occasion::FirstTrial => 1,
            _ => -1,
        };
        let residuals = self.values(Function::Residuals, flag, x, r);
        Ok(self.values(Function::Constraints, flag, x, c) && residuals)
    }

    fn probe(&mut self, of: Function, x: &[f64], _: Probe, values: &mut [f64]) -> Result<(), Exit> {
        assert!(self.values(of, -1, x, values));
        Ok(())
    }

    fn jacobian(
        &mut self,
        of: Function,
        x: &[f64],
        _: &[f64],
        jacobian: &mut Matrix,
    ) -> Result<bool, Exit> {
        let call = self.next(of, 2, x);
        for (i, row) in call.jacobian.iter().enumerate() {
            for (j, &entry) in row.iter().enumerate() {
                jacobian[(i, j)] = entry;
            }
        }
        Ok(call.answer.is_none())
    }
}

/// Keeps each iterate as text, which shows every bit, with its snapshot and its place on the tape.
struct Recorder<'a> {
    position: &'a Cell<usize>,
    iterates: Vec<String>,
    snapshots: Vec<(usize, Snapshot)>,
}

impl Observer for Recorder<'_> {
    fn iterate(&mut self, iterate: &Iterate<'_>) -> Control {
        self.iterates.push(format!("{iterate:?}"));
        Control::Continue
    }

    fn checkpoint(&mut self, state: &dyn Fn() -> Snapshot) {
        self.snapshots.push((self.position.get(), state()));
    }
}

/// The iterates and the ending as text, and the snapshots.
fn play(tape: &Tape, from: Option<&(usize, Snapshot)>) -> (Vec<String>, Vec<(usize, Snapshot)>) {
    let mut options = Options::default();
    if tape.options.weight_norm != "euclidean" {
        options.weight_norm = WeightNorm::Maximum;
    }
    options.row_scaling = tape.options.row_scaling;
    options.newton = tape.options.newton;
    let sizes = Sizes::new(tape.n, tape.m, tape.constraints, tape.equalities);
    let position = &Cell::new(from.map_or(0, |from| from.0));
    let mut recorder = Recorder {
        position,
        iterates: Vec::new(),
        snapshots: Vec::new(),
    };
    let (mut player, resume) = (Player { tape, position }, from.map(|from| &from.1));
    let ending = run(
        &mut player,
        sizes,
        &tape.start,
        &options,
        &mut recorder,
        resume,
    )
    .unwrap();
    assert_eq!(i64::from(ending.exit.code()), tape.exit_code());
    recorder.iterates.push(format!("{ending:?}"));
    (recorder.iterates, recorder.snapshots)
}

#[test]
fn a_run_resumed_at_any_iteration_has_the_bits_of_an_undisturbed_one() {
    let asks_to_stop = |tape: &Tape| tape.calls.iter().any(|call| call.answer == Some(-11));
    for tape in Tape::all().iter().filter(|tape| !asks_to_stop(tape)) {
        let (whole, snapshots) = play(tape, None);
        for (iteration, snapshot) in snapshots.iter().enumerate() {
            let (rest, _) = play(tape, Some(snapshot));
            assert_eq!(
                rest,
                whole[iteration + 1..],
                "{} from {iteration}",
                tape.name
            );
        }
    }
}
