//! A town's readings, weather and list of meters, as the tables that a utility's systems export.
//!
//! Each station and each home has its own stream of random numbers, so a town with more days or
//! more meters has all the rows of a smaller one.

use std::f64::consts::TAU;
use std::io::{self, Write};

use enlsip_data::time::{Clock, HOUR, Zone};
use libm::{cos, exp};

use crate::random::Random;
use crate::simulation::softplus;
use crate::{Recipe, RecipeError};

const ZONE: &str = "Europe/Zurich";
const FIRST_DAY: &str = "2025-09-01";
/// The weather runs this many hours past the readings, as a weather forecast would.
const HOURS_AHEAD: usize = 48;
const HOURS_PER_YEAR: f64 = 8766.0;
/// The hours from the first to the coldest of the year, in mid-January.
const COLDEST: f64 = 3300.0;
/// The share of the last hour's felt temperature that a home keeps.
const KEEP: f64 = 0.9;
/// The share of the last hour's error that remains.
const CARRY: f64 = 0.8;
const MISSING_SHARE: f64 = 0.005;

/// The homes and the weather of a town. The readings are made as they are written.
#[derive(Debug)]
pub struct Town {
    recipe: Recipe,
    /// Each hour in ISO 8601, with its hour of the day.
    times: Vec<(String, usize)>,
    /// By station and hour.
    temperatures: Vec<Vec<f64>>,
    felt: Vec<Vec<f64>>,
    /// By hour, the error that all homes share, which keeps a feeder's from averaging out.
    shared_errors: Vec<f64>,
    /// By home.
    seeds: Vec<u64>,
}

/// Noise that lasts: each value has the share `memory` of the one before.
fn wander(mut random: Random, memory: f64, deviation: f64) -> impl Iterator<Item = f64> {
    let next = move |last: &f64| Some(random.normal(memory * last, deviation));
    std::iter::successors(Some(0.0), next)
}

impl Town {
    /// Draws the weather. The recipe's slots and classes have no effect.
    pub fn new(recipe: Recipe) -> Result<Self, RecipeError> {
        recipe.validate()?;
        let zone = &Zone::named(ZONE).expect("the zones are built in");
        let first = Clock { times: &[], zone }
            .instant(FIRST_DAY)
            .expect("it is a date");
        let hours = recipe.hours + HOURS_AHEAD;
        let times = &Vec::from_iter((0..hours as i64).map(|hour| first + hour * HOUR));
        let clock = Clock { times, zone };
        let mut streams = Random::new(recipe.seed);
        let mut stream = || Random::new(streams.seed());
        let shared_errors = wander(stream(), CARRY, 0.04).take(hours).collect();
        let weather = |_| {
            let mut random = stream();
            let mean = random.normal(9.0, 1.5);
            let at = |(hour, deviation): (usize, f64)| {
                let season = (hour as f64 - COLDEST) / HOURS_PER_YEAR;
                let day = (clock.hour(hour) as f64 - 4.0) / 24.0;
                let degrees = mean - 12.0 * cos(TAU * season) - 3.0 * cos(TAU * day) + deviation;
                (10.0 * degrees).round() / 10.0 + 0.0
            };
            Vec::from_iter((0..hours).zip(wander(random, 0.98, 0.5)).map(at))
        };
        let temperatures = Vec::from_iter((0..recipe.stations).map(weather));
        let smoothed = |all: &Vec<f64>| {
            let step = |felt: &mut f64, now: &f64| {
                *felt = KEEP * *felt + (1.0 - KEEP) * now;
                Some(*felt)
            };
            all.iter().scan(all[0], step).collect()
        };
        Ok(Self {
            recipe,
            times: (0..hours)
                .map(|it| (zone.format(times[it]), clock.hour(it)))
                .collect(),
            felt: temperatures.iter().map(smoothed).collect(),
            temperatures,
            shared_errors,
            seeds: (0..recipe.meters).map(|_| streams.seed()).collect(),
        })
    }

    /// Writes `meters.csv`: each meter's weather station and feeder.
    pub fn write_meters(&self, to: &mut dyn Write) -> io::Result<()> {
        writeln!(to, "meter_id,station,feeder")?;
        (0..self.recipe.meters).try_for_each(|meter| {
            let station = meter % self.recipe.stations + 1;
            let feeder = meter / self.recipe.meters_per_feeder + 1;
            writeln!(to, "{:06},S{station},F{feeder:02}", meter + 1)
        })
    }

    /// Writes `weather.csv`, which runs two days past the readings.
    pub fn write_weather(&self, to: &mut dyn Write) -> io::Result<()> {
        writeln!(to, "station,timestamp,celsius")?;
        for (station, all) in (1..).zip(&self.temperatures) {
            for ((time, _), degrees) in self.times.iter().zip(all) {
                writeln!(to, "S{station},{time},{degrees:.1}")?;
            }
        }
        Ok(())
    }

    /// Writes `readings.csv`, in which a few rows are absent. `progress` hears of each meter.
    pub fn write_readings(&self, to: &mut dyn Write, progress: impl Fn()) -> io::Result<()> {
        writeln!(to, "meter_id,timestamp,kwh")?;
        for (meter, &seed) in self.seeds.iter().enumerate() {
            let (mut random, felt) = (Random::new(seed), &self.felt[meter % self.recipe.stations]);
            let (size, balance) = (random.log_normal(1.0, 0.5), random.uniform(10.0, 16.0));
            let heat = random.uniform(0.1, 0.3) * f64::from(!random.happens(self.recipe.gas_share));
            let (morning, evening) = (random.uniform(6.0, 9.0), random.uniform(17.0, 21.0));
            let bell = |z: f64| exp(-z * z);
            let usual = |hour: f64| {
                0.9 + 0.5 * bell((hour - morning) / 2.0) + 0.8 * bell((hour - evening) / 2.5)
            };
            let profile = Vec::from_iter((0..24).map(f64::from).map(usual));
            let errors = wander(Random::new(random.seed()), CARRY, 0.1);
            for (step, error) in (0..self.recipe.hours).zip(errors) {
                let (time, hour) = &self.times[step];
                let load = profile[*hour] + heat * softplus(balance - felt[step]);
                let kwh = size * (load + error + self.shared_errors[step]);
                if !random.happens(MISSING_SHARE) {
                    writeln!(to, "{:06},{time},{kwh:.3}", meter + 1)?;
                }
            }
            progress();
        }
        Ok(())
    }
}
