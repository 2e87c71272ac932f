//! Through `ENLSIP`, every call, result and printed line is the original's.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ffi::c_char;

use enlsip_fortran::{enlsip_, enlsip_set_printer_};
use serde_json::json;

use crate::tape::Tape;

/// The answer that stops a run which has left its tape.
const OFF_THE_TAPE: i32 = -99;
/// The empty lines and the title before the table's heading.
const TITLE_LINES: usize = 6;

struct Player {
    tape: Tape,
    /// The number of calls answered.
    position: usize,
    strayed: bool,
    lines: Vec<String>,
}

thread_local! {
    static PLAYER: RefCell<Option<Player>> = const { RefCell::new(None) };
}

unsafe extern "C" fn answer<const RESIDUALS: bool>(
    x: *mut f64,
    n: *mut i32,
    values: *mut f64,
    _count: *mut i32,
    control: *mut i32,
    jacobian: *mut f64,
    leading: *mut i32,
) {
    let kind = if RESIDUALS {
        "residuals"
    } else {
        "constraints"
    };
    // SAFETY: the library passes arrays of the tape's sizes.
    PLAYER.with_borrow_mut(|player| unsafe {
        let player = player.as_mut().unwrap();
        let x = std::slice::from_raw_parts(x, *n as usize);
        let call = player.tape.call(player.position, kind, *control, x);
        let Some(call) = call.filter(|_| !player.strayed) else {
            (player.strayed, *control) = (true, OFF_THE_TAPE);
            return;
        };
        player.position += 1;
        *control = call.answer.unwrap_or(call.flag);
        values.copy_from(call.values.as_ptr(), call.values.len());
        for (i, row) in call.jacobian.iter().enumerate() {
            for (j, &entry) in row.iter().enumerate() {
                *jacobian.add(i + j * *leading as usize) = entry;
            }
        }
    });
}

unsafe extern "C" fn collect(_unit: *const i32, line: *const c_char, length: usize) {
    // SAFETY: the library passes a line of that length.
    let line = unsafe { std::slice::from_raw_parts(line.cast(), length) };
    let line = String::from_utf8_lossy(line).into_owned();
    PLAYER.with_borrow_mut(|player| player.as_mut().unwrap().lines.push(line));
}

/// The variables of a program that calls `ENLSIP`.
#[derive(Clone, Debug, PartialEq)]
pub struct Caller {
    pub x: Vec<f64>,
    /// N, M, P, L, MDI, MDR.
    pub sizes: [i32; 6],
    pub wint: Vec<i32>,
    pub wreal: Vec<f64>,
    pub exit: i32,
    pub f: Vec<f64>,
    pub h: Vec<f64>,
    pub active: Vec<i32>,
}

/// What a call did besides changing the variables.
pub struct Played {
    pub calls: usize,
    pub strayed: bool,
    pub lines: Vec<String>,
}

impl Caller {
    /// The tape's input, with work arrays of the least lengths.
    pub fn new(tape: &Tape) -> Self {
        let (n, m, l) = (tape.n, tape.m, tape.constraints);
        let bound = l.min(n);
        let integers = 2 * (l + bound) + n + 13;
        let reals = n * (m + 2 * n + l + 6) + 3 * m + 5 * l + l.max(n) + 4 * bound + 7;
        let mut wint = vec![-1; integers];
        let options = &tape.options;
        wint[3] = if options.weight_norm == "euclidean" {
            -1
        } else {
            0
        };
        wint[4] = if options.row_scaling { 0 } else { -1 };
        wint[5] = if options.newton { -1 } else { 0 };
        Self {
            x: tape.start.clone(),
            sizes: [n, m, tape.equalities, l, integers, reals].map(|size| size as i32),
            wint,
            wreal: vec![-1.0; reals],
            exit: 0,
            f: vec![0.0; m + l],
            h: vec![0.0; l],
            active: vec![0; bound + l],
        }
    }

    pub fn play(&mut self, tape: &Tape) -> Played {
        PLAYER.set(Some(Player {
            tape: tape.clone(),
            position: 0,
            strayed: false,
            lines: Vec::new(),
        }));
        let [n, m, p, l, mdi, mdr] = self.sizes.each_mut();
        // SAFETY: the arrays have the documented lengths, and the callbacks keep to the protocol.
        unsafe {
            enlsip_set_printer_(Some(collect));
            enlsip_(
                self.x.as_mut_ptr(),
                n,
                m,
                p,
                l,
                mdi,
                mdr,
                Some(answer::<true>),
                Some(answer::<false>),
                self.wint.as_mut_ptr(),
                self.wreal.as_mut_ptr(),
                &raw mut self.exit,
                self.f.as_mut_ptr(),
                self.h.as_mut_ptr(),
                self.active.as_mut_ptr(),
            );
        }
        let player = PLAYER.take().unwrap();
        Played {
            calls: player.position,
            strayed: player.strayed,
            lines: player.lines,
        }
    }
}

fn replay(tape: &Tape) {
    let mut caller = Caller::new(tape);
    let played = caller.play(tape);
    let name = &tape.name;
    assert!(!played.strayed, "{name}: call {} differs", played.calls);
    assert_eq!(played.calls, tape.calls.len(), "{name}");

    let (wint, wreal) = (&caller.wint, &caller.wreal);
    let found = json!({
        "exit_code": caller.exit,
        "x": caller.x,
        "iterations": wint[6],
        "half_sum_of_squares": wreal[5],
        "working_set": caller.active.get(..caller.sizes[2] as usize),
        "weights": wreal[7..7 + tape.constraints],
        "constraint_rank": wint[11],
        "rank": wint[12],
        "evaluations": {
            "functions": wint[7], "jacobians": wint[8], "curvature": wint[9], "steps": wint[10],
        },
    });
    for (key, recorded) in &tape.result {
        assert_eq!(&found[key], recorded, "{name}: {key}");
    }
    let printed = |lines: &[String]| -> Vec<String> {
        lines.iter().filter(|it| !it.is_empty()).cloned().collect()
    };
    let table = played.lines.get(TITLE_LINES..).unwrap_or_default();
    assert_eq!(printed(table), printed(&tape.table), "{name}");
}

#[test]
fn every_recorded_run_is_repeated_to_the_bit() {
    Tape::all().iter().for_each(replay);
}

#[test]
fn runs_on_several_threads_share_nothing() {
    let tapes = Tape::all();
    std::thread::scope(|scope| {
        scope.spawn(|| tapes.iter().for_each(replay));
        scope.spawn(|| tapes.iter().rev().for_each(replay));
    });
}

#[test]
fn the_tapes_cover_every_ending_and_kind_of_direction() {
    let tapes = Tape::all();
    let codes: BTreeSet<i64> = tapes.iter().map(Tape::exit_code).collect();
    let abnormal = [-1, -2, -4, -6, -7, -8, -10, -11, -10040];
    let converged = [40, 41, 42, 44, 300, 2040, 10000];
    for code in abnormal.into_iter().chain(converged) {
        assert!(codes.contains(&code), "{code}");
    }

    // KODC against n − KODA tells the kind: equal is Gauss-Newton, less is truncated, negative is Newton.
    let mut kinds = BTreeSet::new();
    for tape in &tapes {
        for row in &tape.table {
            let field = |range: std::ops::Range<usize>| row.get(range)?.trim().parse::<i64>().ok();
            let (Some(first), Some(second)) = (field(46..50), field(50..55)) else {
                continue;
            };
            kinds.insert(match first + second {
                total if total == tape.n as i64 => "Gauss-Newton",
                total if total < 0 => "Newton",
                _ => "truncated",
            });
        }
    }
    assert_eq!(kinds.len(), 3);
}
