//! Any bytes are a table that can be joined, or are refused with a short message that names the file.

#![no_main]

use enlsip_data::DataError;
use enlsip_data::join::{Combine, Conditions, Joined, Peers};
use enlsip_data::table::{Format, Table, TableSource};
use enlsip_io::table::TableFile;
use enlsip_model::Document;

const MODEL: &[u8] = br#"
tables.r = { keys = { id = "Meter", time = "Time" } }
dimensions.Meter = { from = "r.id" }
dimensions.Time = { from = "r.time", step = "1h", zone = "Europe/Zurich" }
data = { y = { column = "r.kwh", fill = "linear" }, m = { column = "r.id", into = "Meter" } }
parameters.x = {}
residuals = [{ expr = "x" }]
"#;

struct Bytes<'a>(&'a [u8]);

impl TableSource for Bytes<'_> {
    fn open(&self, wanted: &[&str], format: &Format) -> Result<Box<dyn Table + '_>, DataError> {
        TableFile::open_bytes("r.csv", self.0.to_vec(), wanted, format)
    }

    fn fingerprint(&self) -> Result<u64, DataError> {
        Ok(0)
    }
}

struct Alone;

impl Peers for Alone {
    fn rank(&self) -> usize {
        0
    }

    fn count(&self) -> usize {
        1
    }

    fn gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        vec![bytes.to_vec()]
    }

    fn exchange(&self, words: Vec<Vec<u64>>) -> Vec<Vec<u64>> {
        words
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut plan = Document::parse("m.toml", MODEL).unwrap().plan;
    plan.tables[0].combine = (bytes.len() % 2 == 0).then_some(Combine::Sum);
    let conditions = Conditions {
        peers: &Alone,
        memory_limit: 1 << 20,
        is_lenient: false,
        progress: &|_, _| {},
    };
    if let Err(error) = Joined::new(&plan, &[&Bytes(bytes)], None, conditions) {
        assert!(error.message.starts_with("r.csv") && error.message.chars().count() < 2000);
    }
});
