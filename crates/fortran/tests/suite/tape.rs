//! Recorded runs of the original, and a player that answers callbacks from them.

use std::path::{Path, PathBuf};

use serde::Deserialize;

/// One run. `tests/tapes/README.md` describes the fields.
#[derive(Clone, Deserialize)]
pub struct Tape {
    #[serde(skip)]
    pub name: String,
    pub n: usize,
    pub m: usize,
    pub equalities: usize,
    pub constraints: usize,
    pub start: Vec<f64>,
    pub options: TapeOptions,
    pub result: serde_json::Map<String, serde_json::Value>,
    pub table: Vec<String>,
    pub calls: Vec<Call>,
}

#[derive(Clone, Deserialize)]
pub struct TapeOptions {
    pub weight_norm: String,
    pub row_scaling: bool,
    pub newton: bool,
}

#[derive(Clone, Deserialize)]
pub struct Call {
    pub call: String,
    pub flag: i32,
    pub answer: Option<i32>,
    #[serde(default)]
    pub x: Vec<f64>,
    #[serde(default)]
    pub values: Vec<f64>,
    #[serde(default)]
    pub jacobian: Vec<Vec<f64>>,
}

fn own_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/tapes")
}

impl Tape {
    /// One of the project's own tapes.
    pub fn named(name: &str) -> Self {
        Self::read(&own_folder().join(format!("{name}.json")))
    }

    /// Every tape in the folder `ENLSIP_TAPES`, or else the project's own.
    pub fn all() -> Vec<Self> {
        let folder = std::env::var_os("ENLSIP_TAPES").map_or_else(own_folder, PathBuf::from);
        let paths = folder.read_dir().unwrap().map(|it| it.unwrap().path());
        let tapes: Vec<Self> = paths
            .filter(|path| path.extension().is_some_and(|it| it == "json"))
            .map(|path| Self::read(&path))
            .collect();
        assert!(!tapes.is_empty());
        tapes
    }

    fn read(path: &Path) -> Self {
        let mut tape: Self = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        tape.name = path.file_stem().unwrap().to_string_lossy().into_owned();
        for index in 1..tape.calls.len() {
            if tape.calls[index].x.is_empty() {
                tape.calls[index].x = tape.calls[index - 1].x.clone();
            }
        }
        tape
    }

    pub fn exit_code(&self) -> i64 {
        self.result["exit_code"].as_i64().unwrap()
    }

    /// Call number `index`, if it is the one asked for. Equal numbers have equal bits, zeros aside.
    pub fn call(&self, index: usize, kind: &str, flag: i32, x: &[f64]) -> Option<&Call> {
        let call = self.calls.get(index)?;
        (call.call == kind && call.flag == flag && call.x == x).then_some(call)
    }
}
