//! Turns tables into arrays over labelled dimensions, on all threads and ranks.
//!
//! 1. Each rank reads its own run of a table's chunks, and keeps the rows packed (`scan`).
//! 2. The ranks pool their distinct keys, which give the dimensions (`axis`).
//! 3. Each row's keys then give its cell (`locate`, and `repeated` for the hour that repeats).
//! 4. An array is cut into tiles, and each rank is the home of a run of them (`grid`). Rows are
//!    sent to the home of their cell (`scatter`, or `combine` where several may share one).
//! 5. A rank fetches the tiles that its part of the model turns out to read ([`Joined::fetch`]).
//!
//! A [`Window`] then shows some of the steps in time, without reading anything again.
//!
//! No result depends on the number of threads or ranks.

mod axis;
mod combine;
mod fill;
mod grid;
mod joined;
mod locate;
mod peers;
mod plan;
mod repeated;
mod scan;
mod scatter;
mod window;

pub use joined::{Conditions, Joined, TableCount};
pub use peers::Peers;
pub use plan::{Combine, DimensionPlan, Fill, FillMethod, Origin, Plan, Recipe, TablePlan};
pub use window::{Timed, Timing, Window};
