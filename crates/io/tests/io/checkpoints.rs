//! Checkpoints.

use std::fs;
use std::path::Path;

use enlsip_core::Snapshot;
use enlsip_io::ErrorKind;
use enlsip_io::checkpoint::{self, Fingerprints, fingerprint};
use proptest::prelude::{any, prop, prop_assert, prop_assert_eq, proptest};
use tempfile::tempdir;

use crate::{fixture, output, seeded};

fn job() -> Fingerprints {
    Fingerprints::new(
        fingerprint(b"model"),
        fingerprint(b"data"),
        fingerprint(b"options"),
    )
}

/// What the fixture of format version 1 holds.
fn sample() -> Snapshot {
    let mut state = Snapshot::default();
    state.put("x", [0.1, -0.0, f64::INFINITY]);
    state.put("iteration", [3.0]);
    state.put("working_set", []);
    state
}

fn bits(state: &Snapshot) -> Vec<(&str, Vec<u64>)> {
    let bits = |values: &[f64]| values.iter().map(|value| value.to_bits()).collect();
    state
        .entries()
        .map(|(name, values)| (name, bits(values)))
        .collect()
}

#[test]
fn format_version_1_opens_whole() {
    let state = checkpoint::read(&fixture("checkpoint-v1.bin"), job())
        .unwrap()
        .unwrap();
    assert_eq!(bits(&state), bits(&sample()));
}

#[test]
fn a_refusal_names_its_reason() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("state");
    assert!(checkpoint::read(&path, job()).unwrap().is_none());
    checkpoint::write(&output(&path), job(), &sample()).unwrap();
    assert!(checkpoint::read(&path, job()).unwrap().is_some());

    let good = fs::read(&path).unwrap();
    let Fingerprints {
        model,
        data,
        options,
        ..
    } = job();
    let of = |model, data, options| {
        checkpoint::encode(Fingerprints::new(model, data, options), &sample())
    };
    for (bytes, cause) in [
        (of(0, data, options), "made with another model;"),
        (of(model, 0, options), "made with other data;"),
        (
            of(model, 0, 0),
            "made with other data and other solver options;",
        ),
        (
            [&good[..8], &[2], &good[9..]].concat(),
            "format version 2, newer",
        ),
        (good[..good.len() - 1].to_vec(), "damaged"),
        (b"notes".to_vec(), "not a checkpoint"),
        (Vec::new(), "not a checkpoint"),
    ] {
        fs::write(&path, bytes).unwrap();
        let error = checkpoint::read(&path, job()).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Input && error.to_string().contains(cause),
            "{error}"
        );
    }
}

#[test]
fn every_cut_and_every_flipped_bit_is_noticed() {
    let good = checkpoint::encode(job(), &sample());
    for at in 0..good.len() {
        assert!(checkpoint::decode(Path::new("state"), &good[..at]).is_err());
        for bit in 0..8 {
            let mut bytes = good.clone();
            bytes[at] ^= 1 << bit;
            assert!(checkpoint::decode(Path::new("state"), &bytes).is_err());
        }
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_state_keeps_its_bits(entries in any::<Vec<(String, Vec<u64>)>>()) {
        let mut state = Snapshot::default();
        for (name, values) in entries {
            state.put(&name, values.into_iter().map(f64::from_bits));
        }
        let (found, again) = checkpoint::decode(Path::new("state"), &checkpoint::encode(job(), &state)).unwrap();
        prop_assert_eq!((found, bits(&again)), (job(), bits(&state)));
    }

    #[test]
    fn a_length_past_the_end_is_refused_despite_its_checksum(length in prop::num::u64::ANY) {
        let mut bytes = checkpoint::encode(job(), &Snapshot::default());
        bytes.truncate(bytes.len() - 8);
        bytes.extend([0, length.max(1)].map(u64::to_le_bytes).as_flattened());
        bytes.extend(fingerprint(&bytes).to_le_bytes());
        prop_assert!(checkpoint::decode(Path::new("state"), &bytes).is_err());
    }
}
