//! Resuming, from good snapshots and from bad ones.

use enlsip_core::{Control, Iterate, Observer, Snapshot};
use enlsip_dense::Error;

use crate::problems::{Case, hs65};

#[derive(Default)]
struct Keeper(Vec<Snapshot>);

impl Observer for Keeper {
    fn iterate(&mut self, _: &Iterate<'_>) -> Control {
        Control::Continue
    }

    fn checkpoint(&mut self, state: &dyn Fn() -> Snapshot) {
        self.0.push(state());
    }
}

/// Checks that the case ends alike from each of its iterates.
pub fn assert_resumes(case: &Case) {
    let mut keeper = Keeper::default();
    // Debug text shows every bit of a float.
    let whole = format!("{:?}", case.run(&mut keeper, None));
    for (iteration, snapshot) in keeper.0.iter().enumerate() {
        let mut rest = Keeper::default();
        assert_eq!(format!("{:?}", case.run(&mut rest, Some(snapshot))), whole);
        assert_eq!(rest.0.len(), keeper.0.len() - iteration - 1);
    }
}

fn snapshot_of_hs65() -> Snapshot {
    let mut keeper = Keeper::default();
    hs65().run(&mut keeper, None).unwrap();
    keeper.0.swap_remove(2)
}

fn resume_with(name: &str, values: &[f64]) -> Result<(), Error> {
    let mut snapshot = snapshot_of_hs65();
    snapshot.put(name, values.iter().copied());
    hs65()
        .run(&mut Keeper::default(), Some(&snapshot))
        .map(drop)
}

#[test]
fn hs65_resumes_from_every_iterate() {
    assert_resumes(&hs65());
}

#[test]
fn a_snapshot_that_does_not_fit_is_an_error() {
    let empty = hs65().run(&mut Keeper::default(), Some(&Snapshot::default()));
    assert!(matches!(empty, Err(Error::Snapshot(_))));
    for (name, values) in snapshot_of_hs65().entries() {
        let longer = resume_with(name, &[values, &[0.0]].concat());
        assert!(matches!(longer, Err(Error::Snapshot(_))), "{name}");
    }
    for (name, values) in [
        ("x", &[f64::NAN, 0.0, 0.0][..]),
        ("working_set", &[5.0, 7.0]),
        ("iteration", &[-1.0]),
        ("outcome", &[3.0]),
    ] {
        let message = resume_with(name, values).unwrap_err().to_string();
        assert!(message.contains(name), "{message}");
    }
}

#[test]
fn no_value_in_a_snapshot_causes_a_panic() {
    let strange = [
        0.0,
        1.0,
        2.0,
        -1.0,
        0.5,
        9e15,
        -9e15,
        1e300,
        f64::INFINITY,
        f64::NAN,
    ];
    for (name, values) in snapshot_of_hs65().entries() {
        for value in strange {
            let result = resume_with(name, &vec![value; values.len()]);
            assert!(matches!(result, Ok(()) | Err(Error::Snapshot(_))), "{name}");
        }
    }
}
