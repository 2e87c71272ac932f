//! The weather, the homes and their readings. Temperatures are in °C and loads in kW.

use std::f64::consts::TAU;

use libm::{cos, exp, log, log1p};

use crate::random::Random;
use crate::{Recipe, RecipeError};

/// The standard deviation of a reading.
const NOISE: f64 = 0.3;
const MISSING_SHARE: f64 = 0.01;
/// As in the model files, like the next.
const DESIGN_TEMPERATURE: f64 = -30.0;
const COOLING_TEMPERATURE: f64 = 21.0;
/// The standard deviation among homes of the logarithm of base, heat and cool.
const SPREAD: f64 = 0.4;
/// A feeder's capacity over its true load on the design day, in turn.
const HEADROOM: [f64; 3] = [0.97, 1.15, 1.15];
/// The hour of the week at which Saturday begins, and people get up two hours later.
const WEEKEND: usize = 120;

/// The true state of a population of homes. Their readings are made when they are written.
#[derive(Debug)]
pub struct Workload {
    pub(crate) recipe: Recipe,
    pub(crate) homes: Vec<Home>,
    pub(crate) stations: Vec<Station>,
    /// By class and slot, each with mean 1.
    pub(crate) profiles: Vec<Vec<f64>>,
}

#[derive(Debug)]
pub(crate) struct Home {
    pub station: usize,
    pub class: usize,
    pub base: f64,
    pub heat: f64,
    pub balance: f64,
    pub cool: f64,
    /// Each meter has a stream of its own, so that any thread can make its readings.
    seed: u64,
}

/// By hour: the temperature, and the functions of it that all the station's homes share.
#[derive(Debug)]
pub(crate) struct Station {
    pub temperature: Vec<f64>,
    /// exp(−temperature / 2).
    cold: Vec<f64>,
    /// softplus(temperature − 21).
    warmth: Vec<f64>,
}

impl Workload {
    /// Draws the weather, the profiles and the homes.
    pub fn new(recipe: Recipe) -> Result<Self, RecipeError> {
        recipe.validate()?;
        let random = &mut Random::new(recipe.seed);
        let stations = (0..recipe.stations)
            .map(|_| Station::new(recipe.hours, random))
            .collect();
        let profiles = (0..recipe.classes)
            .map(|_| profile(recipe.slots, random))
            .collect();
        let mut classes: Vec<usize> = (0..recipe.meters).map(|m| m % recipe.classes).collect();
        random.shuffle(&mut classes);
        let homes = classes
            .iter()
            .map(|&class| Home::new(&recipe, class, random))
            .collect();
        Ok(Self {
            recipe,
            homes,
            stations,
            profiles,
        })
    }

    pub(crate) fn capacities(&self) -> Vec<f64> {
        let design_load = |home: &Home| {
            home.base + home.heat * 2.0 * softplus((home.balance - DESIGN_TEMPERATURE) / 2.0)
        };
        let feeders = self.homes.chunks(self.recipe.meters_per_feeder);
        (feeders.zip(HEADROOM.iter().cycle()))
            .map(|(homes, headroom)| headroom * homes.iter().map(design_load).sum::<f64>())
            .collect()
    }

    /// A home's readings by hour, NaN where one is missing.
    pub(crate) fn readings(&self, home: &Home) -> impl Iterator<Item = f32> {
        let (station, scale) = (&self.stations[home.station], exp(home.balance / 2.0));
        let mut random = Random::new(home.seed);
        let hours = station.cold.iter().zip(&station.warmth);
        (hours.zip(self.profiles[home.class].iter().cycle())).map(move |((cold, warmth), shape)| {
            let heating = 2.0 * log(1.0 + scale * cold);
            let load = home.base * shape + home.heat * heating + home.cool * warmth;
            if random.happens(MISSING_SHARE) {
                f32::NAN
            } else {
                random.normal(load, NOISE) as f32
            }
        })
    }
}

impl Home {
    fn new(recipe: &Recipe, class: usize, random: &mut Random) -> Self {
        let (heats, cools) = (!random.happens(recipe.gas_share), random.happens(0.5));
        Self {
            station: random.below(recipe.stations),
            class,
            base: random.log_normal(1.0, SPREAD),
            heat: random.log_normal(0.15, SPREAD) * f64::from(heats),
            // One in twenty lies outside the model's bounds.
            balance: random.normal(14.0, 3.0),
            cool: random.log_normal(0.12, SPREAD) * f64::from(cools),
            seed: random.seed(),
        }
    }
}

impl Station {
    /// A cold climate: seasons, days, the station's own offset, and weather that lasts two days.
    fn new(hours: usize, random: &mut Random) -> Self {
        let (mean, mut weather) = (random.normal(7.0, 1.5), 0.0);
        let at = |hour: usize| {
            weather = random.normal(0.98 * weather, 0.6);
            let (season, day) = (hour as f64 / hours as f64, (hour as f64 - 3.0) / 24.0);
            mean - 16.0 * cos(TAU * season) - 4.0 * cos(TAU * day) + weather
        };
        let temperature: Vec<f64> = (0..hours).map(at).collect();
        Self {
            cold: temperature.iter().map(|t| exp(-t / 2.0)).collect(),
            warmth: temperature
                .iter()
                .map(|t| softplus(t - COOLING_TEMPERATURE))
                .collect(),
            temperature,
        }
    }
}

/// A peak in the morning and a higher one in the evening.
fn profile(slots: usize, random: &mut Random) -> Vec<f64> {
    let (morning, evening) = (random.uniform(6.0, 9.0), random.uniform(17.0, 21.0));
    let bell = |z: f64| exp(-z * z);
    let at = |slot: usize| {
        let (hour, delay) = ((slot % 24) as f64, 2.0 * f64::from(slot >= WEEKEND));
        0.6 + 0.6 * bell((hour - morning - delay) / 2.0) + 0.9 * bell((hour - evening) / 2.5)
    };
    let mean = (0..slots).map(at).sum::<f64>() / slots as f64;
    (0..slots).map(|slot| at(slot) / mean).collect()
}

pub(crate) fn softplus(z: f64) -> f64 {
    z.max(0.0) + log1p(exp(-z.abs()))
}

#[cfg(test)]
mod tests {
    use super::{Recipe, Workload};

    fn small() -> Recipe {
        Recipe::named("small").unwrap()
    }

    #[test]
    fn readings_scatter_about_the_model_with_the_stated_noise() {
        let workload = Workload::new(small()).unwrap();
        let softplus = |z: f64| z.exp().ln_1p();
        let mut errors = Vec::new();
        for home in &workload.homes {
            for (hour, reading) in workload.readings(home).enumerate() {
                let temperature = workload.stations[home.station].temperature[hour];
                let load = home.base * workload.profiles[home.class][hour % 24]
                    + home.heat * 2.0 * softplus((home.balance - temperature) / 2.0)
                    + home.cool * softplus(temperature - 21.0);
                errors.push((f64::from(reading) - load) / 0.3);
            }
        }
        assert_eq!(errors.len(), 60 * 1008);
        errors.retain(|error| !error.is_nan());
        let count = errors.len() as f64;
        let moment = |power| errors.iter().map(|error| error.powi(power)).sum::<f64>() / count;
        // Each within four of its standard errors.
        assert!((count / (60.0 * 1008.0) - 0.99).abs() < 0.0017);
        assert!(moment(1).abs() < 4.0 / count.sqrt());
        assert!((moment(2) - 1.0).abs() < 4.0 * (2.0 / count).sqrt());
        assert!((moment(4) - 3.0).abs() < 4.0 * (96.0 / count).sqrt());
    }

    #[test]
    fn the_gas_share_only_turns_heating_off() {
        let homes = |gas_share| {
            Workload::new(Recipe {
                gas_share,
                ..small()
            })
            .unwrap()
            .homes
        };
        let unheated = |share| homes(share).iter().filter(|home| home.heat == 0.0).count();
        assert_eq!((unheated(0.0), unheated(1.0)), (0, 60));
        assert!((8..=28).contains(&unheated(0.3)));
        assert!(
            homes(0.0)
                .iter()
                .zip(homes(0.3))
                .all(|(a, b)| a.base == b.base)
        );
    }

    #[test]
    fn every_name_has_a_valid_recipe() {
        let parameters = |name: &&str| {
            let recipe = Recipe::named(name).unwrap();
            recipe.validate().map(|()| recipe.parameters())
        };
        let counts: Result<Vec<_>, _> = Recipe::NAMES.iter().map(parameters).collect();
        assert_eq!(counts.unwrap(), [56, 288, 2504, 4504, 40_504]);
    }
}
