//! The released examples must compile unedited. `scripts/test.sh` builds every example, so it is
//! enough to show that their texts are still the release's.

use std::fs;
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

/// Each example of release 0.1.0, with the XXH3 hash of its text.
const RELEASED: [(&str, u64); 5] = [
    ("blocks", 0xe78c_4f0f_8977_4ca6),
    ("closures", 0xa11d_ccfc_23f4_b810),
    ("jacobian", 0x9b1b_a6c6_488b_3c58),
    ("model_file", 0xaa13_521a_3ed6_9b75),
    ("observer", 0xdf72_5e0f_20ed_25de),
];

#[test]
fn the_released_examples_are_unedited() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../enlsip/examples");
    for (name, hash) in RELEASED {
        let text = fs::read_to_string(folder.join(format!("{name}.rs"))).expect(name);
        assert!(
            xxh3_64(text.replace('\r', "").as_bytes()) == hash,
            "the example `{name}` stands for users' programs; restore it, and add a new example"
        );
    }
}
