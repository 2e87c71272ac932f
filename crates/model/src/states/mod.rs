//! States: arrays that a recurrence computes step by step.
//!
//! States that read each other in a circle form a *system*. An index that all those reads pass on
//! unchanged, such as a meter's, divides the system into independent *series*. Its other indices
//! are written out, so that a series has some scalar *equations*. Its *elements* are their values,
//! step by step, and its *slots* are all parameters that those depend on.
//!
//! | Stage | Gives | Code |
//! |---|---|---|
//! | compiling | a system, with its slots and tapes | `declare`, `system`, `equation`, `slots`, `pairs` |
//! | loading | a series: its data, and which elements are missing | `cache`, `load`, `trace` |
//! | a pass | a trajectory: each element with its derivatives by the slots | `run`, `tangents` |
//!
//! A row that reads a state has the series' slots among its own operands. Its tape gets the
//! element and its derivatives as streams, from a [`Feeder`].

mod cache;
mod declare;
mod equation;
mod feed;
mod load;
mod pairs;
mod run;
mod series;
mod slots;
mod system;
mod tangents;
mod trace;

pub(crate) use declare::declare;
pub(crate) use feed::Feeder;
pub(crate) use series::Sources;
