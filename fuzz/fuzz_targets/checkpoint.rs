//! Any bytes are a checkpoint that can be saved again, or are refused.

#![no_main]

use std::path::Path;

use enlsip_io::checkpoint::{decode, encode, fingerprint};

fn check(bytes: &[u8]) {
    let path = Path::new("state");
    if let Ok((fingerprints, state)) = decode(path, bytes) {
        let saved = encode(fingerprints, &state);
        let (fingerprints, state) = decode(path, &saved).expect("a saved state reads back");
        assert_eq!(encode(fingerprints, &state), saved);
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    check(bytes);
    // No mutation finds the checksum, so the same bytes are also tried with it mended.
    let body = &bytes[..bytes.len().saturating_sub(8)];
    check(&[body, &fingerprint(body).to_le_bytes()].concat());
});
