//! A model of the time on more ranks than this machine has cores.

use clap::Args;
use serde::{Deserialize, Serialize};

use crate::channels::Tally;

const RANKS: [usize; 9] = [1, 2, 16, 32, 64, 128, 256, 512, 1024];

/// What one solve on ranks that are threads has repeated and sent.
#[derive(Debug, Deserialize, Serialize)]
pub struct Rehearsal {
    pub shards: usize,
    pub ranks: usize,
    /// Processor time from the model's text to the solution, as is the next.
    pub seconds_alone: f64,
    pub seconds_busiest: f64,
    pub reductions: Tally,
    pub gathers: Tally,
}

impl Rehearsal {
    /// The most that one of `ranks` ranks has of the shards.
    pub fn largest_share(&self, ranks: usize) -> f64 {
        self.shards.div_ceil(ranks) as f64 / self.shards as f64
    }

    /// Amdahl's: the share of the time that the ranks did not divide among them.
    pub fn serial_share(&self) -> f64 {
        let (kept, share) = (
            self.seconds_busiest / self.seconds_alone,
            self.largest_share(self.ranks),
        );
        if share < 1.0 {
            ((kept - share) / (1.0 - share)).clamp(0.0, 1.0)
        } else {
            1.0
        }
    }
}

/// Assumed, not measured. The defaults are modest for 100 Gbit/s InfiniBand.
#[derive(Clone, Copy, Debug, Args, Deserialize, Serialize)]
pub struct Network {
    /// Of a message on the network that is assumed
    #[arg(long, value_name = "MICROSECONDS", default_value_t = 2.0)]
    pub latency: f64,
    /// Between two of its ranks
    #[arg(long, value_name = "GB/S", default_value_t = 10.0)]
    pub bandwidth: f64,
}

#[derive(Debug, Deserialize, Serialize)]
pub struct Projection {
    pub rehearsal: Rehearsal,
    pub network: Network,
}

/// Seconds on some number of ranks.
pub struct Estimate {
    pub ranks: usize,
    /// What every rank repeats.
    pub serial: f64,
    /// The busiest rank's shards.
    pub divided: f64,
    pub messages: f64,
}

impl Estimate {
    pub fn total(&self) -> f64 {
        self.serial + self.divided + self.messages
    }
}

impl Projection {
    pub fn estimates(&self) -> impl Iterator<Item = Estimate> {
        RANKS.into_iter().map(|ranks| self.estimate(ranks))
    }

    fn estimate(&self, ranks: usize) -> Estimate {
        let rehearsal = &self.rehearsal;
        let Rehearsal {
            reductions,
            gathers,
            ..
        } = rehearsal;
        let serial = rehearsal.serial_share() * rehearsal.seconds_alone;
        let (latency, bandwidth) = (1e-6 * self.network.latency, 1e9 * self.network.bandwidth);
        let (others, levels) = ((ranks - 1) as f64, (ranks as f64).log2().ceil());
        // Up the tree and down again, with a barrier in between.
        let reducing = reductions.count as f64 * 3.0 * levels * latency
            + 2.0 * levels * reductions.bytes as f64 / bandwidth;
        // A barrier, then recursive doubling.
        let gathering = gathers.count as f64 * 2.0 * levels * latency
            + others / ranks as f64 * gathers.bytes as f64 / bandwidth;
        Estimate {
            ranks,
            serial,
            divided: (rehearsal.seconds_alone - serial) * rehearsal.largest_share(ranks),
            messages: reducing + gathering,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Network, Projection, Rehearsal};
    use crate::channels::Tally;

    #[test]
    fn the_model_gives_back_its_measurements_and_stops_gaining_at_the_shards() {
        let tally = |count, bytes| Tally {
            count,
            bytes,
            largest_bytes: 0,
        };
        let projection = Projection {
            rehearsal: Rehearsal {
                shards: 64,
                ranks: 16,
                seconds_alone: 17.0,
                seconds_busiest: 2.0,
                reductions: tally(100, 1_000_000_000),
                gathers: tally(10, 1_600_000_000),
            },
            network: Network {
                latency: 1000.0,
                bandwidth: 1.0,
            },
        };
        let close =
            |found: f64, expected: f64| assert!((found - expected).abs() < 1e-12, "{found}");
        close(projection.estimate(1).total(), 17.0);
        let sixteen = projection.estimate(16);
        close(sixteen.serial, 1.0);
        close(sixteen.divided, 1.0);
        close(sixteen.messages, 1.2 + 8.0 + 0.08 + 1.5);
        close(projection.estimate(64).divided, 0.25);
        close(projection.estimate(1024).divided, 0.25);
    }
}
