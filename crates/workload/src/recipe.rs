//! The sizes and the seed of a workload.

/// A simulation holds a few numbers for each meter, hour, station's hour and profile's slot. This
/// many of each stay within a few gigabytes, and within the file's 32-bit indices.
const MOST_IN_MEMORY: u64 = 20_000_000;
/// 400 GB of file: a thousand times `huge`.
const MOST_READINGS: u64 = 100_000_000_000;

/// All that decides a workload. Start from a [named](Self::named) one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recipe {
    /// Homes, each with four parameters.
    pub meters: usize,
    /// Readings of each meter. However few, they span one cycle of the seasons.
    pub hours: usize,
    /// Hours in a profile: 24 for a day, 168 for a week.
    pub slots: usize,
    /// Profiles.
    pub classes: usize,
    /// Weather stations.
    pub stations: usize,
    /// Homes that share one limit of capacity.
    pub meters_per_feeder: usize,
    /// The seed of the random numbers.
    pub seed: u64,
    /// The share of homes without electric heating, whose balance temperature is undetermined.
    pub gas_share: f64,
}

/// Why a [`Recipe`] cannot be followed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RecipeError(String);

impl Recipe {
    /// The named sizes, smallest first.
    pub const NAMES: &[&str] = &["tiny", "small", "medium", "large", "huge"];

    /// The recipe of one of the [`NAMES`](Self::NAMES), with seed 1 and every home heated.
    pub fn named(name: &str) -> Option<Self> {
        let (meters, hours, slots, classes, stations, meters_per_feeder) = match name {
            "tiny" => (8, 720, 24, 1, 1, 4),
            "small" => (60, 1008, 24, 2, 2, 10),
            "medium" => (500, 2184, 168, 3, 4, 25),
            "large" => (1000, 8736, 168, 3, 8, 25),
            "huge" => (10_000, 8736, 168, 3, 20, 25),
            _ => return None,
        };
        Some(Self {
            meters,
            hours,
            slots,
            classes,
            stations,
            meters_per_feeder,
            seed: 1,
            gas_share: 0.0,
        })
    }

    /// The number of parameters of either model.
    pub fn parameters(&self) -> usize {
        4 * self.meters + self.classes * self.slots
    }

    /// The number of readings, the missing ones included.
    pub fn readings(&self) -> u64 {
        product(self.meters, self.hours)
    }

    pub(crate) fn validate(&self) -> Result<(), RecipeError> {
        let counts = [
            ("meters", self.meters as u64, MOST_IN_MEMORY),
            ("hours", self.hours as u64, MOST_IN_MEMORY),
            ("slots", self.slots as u64, MOST_IN_MEMORY),
            ("classes", self.classes as u64, MOST_IN_MEMORY),
            ("stations", self.stations as u64, MOST_IN_MEMORY),
            (
                "meters per feeder",
                self.meters_per_feeder as u64,
                MOST_IN_MEMORY,
            ),
            (
                "stations × hours",
                product(self.stations, self.hours),
                MOST_IN_MEMORY,
            ),
            (
                "classes × slots",
                product(self.classes, self.slots),
                MOST_IN_MEMORY,
            ),
            ("meters × hours", self.readings(), MOST_READINGS),
        ];
        for (name, count, most) in counts {
            if !(1..=most).contains(&count) {
                return Err(RecipeError(format!(
                    "{name} must be from 1 to {most}, not {count}"
                )));
            }
        }
        if !(0.0..=1.0).contains(&self.gas_share) {
            let share = self.gas_share;
            return Err(RecipeError(format!(
                "the gas share must be from 0 to 1, not {share}"
            )));
        }
        Ok(())
    }
}

fn product(first: usize, second: usize) -> u64 {
    (first as u64).saturating_mul(second as u64)
}
