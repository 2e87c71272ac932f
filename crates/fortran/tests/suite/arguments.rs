//! The arguments and answers that no recorded run exercises.

use crate::recorded::Caller;
use crate::tape::Tape;

#[test]
fn wrong_sizes_and_short_work_arrays_touch_nothing_but_exit() {
    let tape = Tape::named("hs065");
    let [.., mdi, mdr] = Caller::new(&tape).sizes;
    for (place, size) in [
        (0, 0),
        (1, -3),
        (3, -1),
        (4, mdi - 1),
        (5, mdr - 1),
        (0, i32::MAX),
    ] {
        let mut caller = Caller::new(&tape);
        caller.sizes[place] = size;
        let mut expected = caller.clone();
        expected.exit = -1;
        assert_eq!(caller.play(&tape).calls, 0);
        assert_eq!(caller, expected);
    }
}

#[test]
fn invalid_options_are_refused_after_the_starting_pair() {
    let tape = Tape::named("hs065");
    let changes: [fn(&mut Caller); 4] = [
        |caller| caller.sizes[2] = -1,
        |caller| caller.sizes[2] = 4,
        |caller| caller.wint[2] = 0,
        |caller| caller.wreal[1..5].fill(0.0),
    ];
    for change in changes {
        let mut caller = Caller::new(&tape);
        change(&mut caller);
        assert_eq!(caller.play(&tape).calls, 2);
        assert_eq!((caller.exit, caller.wint[7]), (-1, 1));
        assert_eq!(caller.x, tape.start);
    }
}

#[test]
fn defaults_and_final_values_are_written_back() {
    let tape = Tape::named("hs065");
    let mut caller = Caller::new(&tape);
    caller.play(&tape);
    assert_eq!(caller.wint[..6], [1, 10, 60, 2, -1, -1]);
    let root = f64::EPSILON.sqrt();
    assert_eq!(caller.wreal[..5], [root, root, f64::EPSILON, root, root]);
    let [residuals, constraints, _, _] = tape.calls.last_chunk().unwrap();
    assert_eq!(caller.f[..3], residuals.values);
    assert_eq!(caller.h, constraints.values);
}

#[test]
fn iprint_thins_the_table_out() {
    let tape = Tape::named("hs065");
    let mut caller = Caller::new(&tape);
    caller.wint[0] = 5;
    let rows = [1, 6, 11].map(|line| tape.table[line].clone());
    assert_eq!(caller.play(&tape).lines[7..], rows);

    let mut caller = Caller::new(&tape);
    caller.wint[0] = 0;
    assert!(caller.play(&tape).lines.is_empty());
}

#[test]
fn a_stop_in_a_jacobian_gives_its_code() {
    let mut tape = Tape::named("hs065");
    tape.calls[3].answer = Some(-77);
    let mut caller = Caller::new(&tape);
    assert_eq!(caller.play(&tape).calls, 4);
    assert_eq!(caller.exit, -77);
}

#[test]
fn values_that_are_not_finite_end_the_run() {
    let mut tape = Tape::named("hs065");
    tape.calls[2].jacobian[1][1] = f64::NAN;
    let mut caller = Caller::new(&tape);
    caller.play(&tape);
    assert_eq!(caller.exit, -11);

    tape.calls[1].values[0] = f64::INFINITY;
    let mut caller = Caller::new(&tape);
    caller.play(&tape);
    assert_eq!(caller.exit, -7);
}
