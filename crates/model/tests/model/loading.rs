//! What each stage reads, and that a shard depends on nothing but its groups.

use std::sync::atomic::{AtomicU64, Ordering};

use enlsip_model::{LoadedShard, Model};

use crate::memory::Memory;
use crate::support::{Loaded, deal, document, load};

pub const METERS: usize = 48;
pub const HOURS: usize = 720;

pub const MODEL: &str = "
[data]
load = '/load'
temperature = '/temperature'
station = '/station'
[parameters]
base = { shape = [48], start = 1 }
profile = { shape = [24], start = 2 }
[[residuals]]
name = 'fit'
for = 'm in 0..48, t in 0..720'
observed = 'load[m, t]'
predicted = 'base[m] * profile[t % 24] + temperature[station[m], t]'
";

pub fn reading(meter: usize, hour: usize) -> f64 {
    if hour == meter {
        f64::NAN
    } else {
        (meter * 1000 + hour) as f64
    }
}

pub fn data() -> Memory {
    Memory::default()
        .with("load", &[METERS, HOURS], |at| {
            reading(at / HOURS, at % HOURS)
        })
        .with("temperature", &[2, HOURS], |at| at as f64 / 10.0)
        .with("station", &[METERS], |meter| (meter % 2) as f64)
}

fn checksum(loaded: &Loaded) -> u64 {
    loaded
        .shards
        .iter()
        .map(LoadedShard::checksum)
        .fold(0, u64::wrapping_add)
}

#[test]
fn compiling_reads_no_readings_and_loading_only_its_own() {
    let data = data();
    for text in [
        MODEL,
        &format!("{MODEL}if = 'temperature[station[m], t] > 3'"),
    ] {
        let model = Model::compile(&document(text), Some(&data)).unwrap();
        assert_eq!(data.take_count("load") + data.take_count("temperature"), 0);
        let (half, reached) = (&deal(&model, 2)[..1], AtomicU64::new(0));
        let progress = |done, total| {
            assert_eq!(total as usize, METERS * HOURS / 2);
            reached.fetch_max(done, Ordering::Relaxed);
        };
        model.load(Some(&data), half, progress).unwrap();
        assert_eq!(reached.into_inner() as usize, METERS * HOURS / 2);
        assert_eq!(data.take_count("load"), METERS * HOURS / 2);
        assert_eq!(data.take_count("temperature"), 2 * HOURS);
        let kept = model.memory(half).unwrap().kept as usize;
        let values = kept / size_of::<f32>() - METERS * HOURS / 2;
        assert!(
            (2 * HOURS..METERS * HOURS / 4).contains(&values),
            "{values}"
        );
    }
}

#[test]
fn chunked_and_transposed_readings_are_read_once_and_give_the_same_bits() {
    let plain = load(MODEL, &data());
    let mut chunked = data();
    chunked.array("load").chunk = Some(vec![20, 100]);
    let turned = data().with("load", &[HOURS, METERS], |at| {
        reading(at % METERS, at / METERS)
    });
    let transposing = MODEL.replace("'/load'", "{ path = '/load', transpose = true }");
    for (text, data) in [(MODEL, chunked), (&transposing, turned)] {
        let (loaded, x) = (load(text, &data), plain.model.start());
        assert_eq!(data.take_count("load"), METERS * HOURS);
        assert_eq!(loaded.residuals(x, x), plain.residuals(x, x));
        assert_eq!(loaded.rows_skipped() as usize, METERS);
    }
}

#[test]
fn a_shard_is_the_same_alone_as_among_others() {
    let data = data();
    for text in [MODEL, &MODEL.replace("t % 24", "(m + t) % 24")] {
        let mut loaded = load(text, &data);
        let x = loaded.model.start().to_vec();
        let together = (loaded.residuals(&x, &x), checksum(&loaded));
        let alone = |mut groups: Vec<u32>| {
            groups.reverse();
            loaded
                .model
                .load(Some(&data), &[groups], |_, _| {})
                .unwrap()
        };
        loaded.shards = deal(&loaded.model, 3).into_iter().flat_map(alone).collect();
        assert_eq!((loaded.residuals(&x, &x), checksum(&loaded)), together);
    }
}

#[test]
fn the_checksum_notices_any_change_in_the_data() {
    let text = format!("{MODEL}[[constraints]]\nexpr = 'base[0] <= limit[1]'");
    let text = text.replace("[data]", "[data]\nlimit = '/limit'");
    let fresh = || data().with("limit", &[2], |at| at as f64);
    let original = checksum(&load(&text, &fresh()));
    for (name, [a, b]) in [
        ("load", [5, 29]),
        ("load", [5, 725]),
        ("temperature", [1, 2]),
        ("station", [2, 3]),
        ("limit", [0, 1]),
    ] {
        let mut data = fresh();
        data.array(name).values.swap(a, b);
        assert_ne!(checksum(&load(&text, &data)), original, "{name}");
    }
}

/// Its rows are in the order of time, some lack their meter, and one column is read far from its row.
#[test]
fn a_long_table_gives_each_row_its_own_values() {
    const ROWS: usize = 1_700_000;
    let meter = |row: usize| {
        if row % 1001 == 7 {
            f64::NAN
        } else {
            (row * 7 % 13) as f64
        }
    };
    let data = Memory::default()
        .with("meter", &[ROWS], meter)
        .with("y", &[ROWS], |row| {
            if row % 997 == 5 { f64::NAN } else { row as f64 }
        })
        .with("z", &[ROWS], |row| row as f64);
    let text = "
        data = { meter = '/meter', y = '/y', z = '/z' }
        parameters.level = { shape = [13] }
        [[residuals]]
        for = 'i in 1..size(y, 0)'
        observed = 'y[i]'
        predicted = 'level[meter[i]] - 0.5 * y[i - 1] - z[i * 7919 % size(z, 0)]'";
    let (loaded, x) = (load(text, &data), Vec::from_iter((0..13).map(f64::from)));
    let is_whole = |&row: &usize| row % 1001 != 7 && row % 997 != 5 && row % 997 != 6;
    let residual = |row: usize| 1.5 * row as f64 - 0.5 - meter(row) + (row * 7919 % ROWS) as f64;
    let expected: Vec<f64> = (1..ROWS).filter(is_whole).map(residual).collect();
    assert!(loaded.residuals(&x, &x).values == expected);
    assert_eq!(loaded.rows_skipped() as usize, ROWS - 1 - expected.len());

    let alone = loaded
        .model
        .load(Some(&data), &deal(&loaded.model, 3)[1..2], |_, _| {});
    assert_eq!(alone.unwrap()[0].checksum(), loaded.shards[1].checksum());
}

#[test]
fn conditions_leave_a_long_table_unlisted() {
    const ROWS: usize = 3_400_000;
    let data = Memory::default()
        .with("meter", &[ROWS], |row| (row * 7 % 13) as f64)
        .with("y", &[ROWS], |row| row as f64);
    let text = "
        data = { meter = '/meter', y = '/y' }
        parameters = { level = { shape = [13] }, other = {} }
        [[residuals]]
        for = 'i in 0..size(y, 0)'
        if = 'y[i] % 10 != 3'
        observed = 'y[i]'
        predicted = 'where(meter[i] < 6, level[meter[i]], other)'";
    let (loaded, x) = (load(text, &data), Vec::from_iter((0..14).map(f64::from)));
    let predicted = |meter: usize| if meter < 6 { meter } else { 13 };
    let residual = |row: usize| row as f64 - predicted(row * 7 % 13) as f64;
    let expected: Vec<f64> = (0..ROWS)
        .filter(|row| row % 10 != 3)
        .map(residual)
        .collect();
    assert!(loaded.residuals(&x, &x).values == expected);
    // A rank without a shard holds less than a byte for each row.
    let idle = loaded.model.memory(&[[0_u32; 0]]).unwrap();
    assert!(idle.kept < ROWS as u64, "{idle:?}");
}

#[test]
fn one_column_of_a_wide_dataset_is_read_in_passing() {
    const ROWS: usize = 600_000;
    let data = Memory::default().with("y", &[ROWS, 16], |at| at as f64 + 0.1);
    let text = "
        data.y = '/y'
        parameters.mean = {}
        residuals = [{ for = 'i in 0..size(y, 0)', observed = 'y[i, 3]', predicted = 'mean' }]";
    let loaded = load(text, &data);
    let expected = Vec::from_iter((0..ROWS).map(|row| (row * 16 + 3) as f64 + 0.1));
    assert!(loaded.residuals(&[0.0], &[0.0]).values == expected);
    let footprint = loaded.model.memory(&deal(&loaded.model, 1)).unwrap();
    assert!(footprint.loading < 30_000_000, "{footprint:?}");
}
