//! Model files compiled to SIMD tapes with exact derivatives.
//!
//! 1. [`Document`] is a parsed model file.
//! 2. [`Model::compile`] checks it against its data and finds its structure.
//! 3. [`Model::load`] reads and packs the rows of some shards, which the solver then evaluates.
//!
//! [`Forecast`] predicts from fitted parameters.

mod block;
mod checksum;
mod constraints;
#[doc(hidden)]
pub mod document;
#[doc(hidden)]
pub mod error;
mod forecast;
mod formula;
pub mod limits;
mod load;
mod model;
mod plan;
mod states;
#[doc(hidden)]
pub mod syntax;
mod tape;
#[doc(hidden)]
pub mod text;
mod timeline;

pub use block::Block;
pub use constraints::ConstraintBlock;
pub use document::Document;
pub use enlsip_data as data;
pub use error::Error;
pub use forecast::{Forecast, Predictions, Stretch};
pub use formula::Parameter;
pub use load::{Footprint, LoadedShard};
pub use model::{ClusterTable, Model, Slope, Slopes};
pub use plan::Recall;
pub use timeline::Timeline;
