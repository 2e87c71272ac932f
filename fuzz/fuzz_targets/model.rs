//! Any bytes are a model file, or are refused with a short message that names the file.

#![no_main]

use enlsip_model::document::Document;

fn check(bytes: &[u8]) {
    if let Err(error) = Document::parse("m.toml", bytes) {
        let message = error.to_string();
        assert!(message.starts_with("m.toml:") && message.chars().count() < 2000);
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    check(bytes);
    // Most mutations break the TOML, so the same bytes also go straight into a formula.
    let start = b"parameters.x = {}\n[[residuals]]\nexpr = \"\"\"";
    check(&[start, bytes, b"\"\"\""].concat());
});
