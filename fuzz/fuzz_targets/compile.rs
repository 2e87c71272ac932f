//! A model that parses is compiled, or is refused with a short message that names the file.

#![no_main]

use enlsip_model::{Document, Model};

/// A model around one formula, with a name of each kind.
const START: &[u8] = br#"
data = { y = [[1, 2, nan], [0, 1, 2]], k = [1, 0], d = { for = "m in 0..2", value = "y[m, 0]" } }
sizes.N = 3
parameters = { x = { shape = [2, "N"] }, z = {} }
functions."f(a, b)" = "a * b"
[[residuals]]
for = "i in 0..2, j in 0..N"
observed = "y[i, j]"
predicted = """"#;

fn check(bytes: &[u8]) {
    let compiled = Document::parse("m.toml", bytes).and_then(|it| Model::compile(&it, None));
    if let Err(error) = compiled {
        let message = error.to_string();
        assert!(message.starts_with("m.toml:") && message.chars().count() < 2000);
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    check(bytes);
    check(&[START, bytes, b"\"\"\""].concat());
});
