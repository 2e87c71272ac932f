//! A state apart from its problem, so that it can wait, and go on on another thread.

use enlsip_core::Bounds;

use super::barrier::Barrier;
use super::current::Current;
use super::derived::Derived;
use super::hessian::Hessian;
use super::history::History;
use super::merit::Merit;
use super::options::Options;
use super::progress::Progress;
use super::region::TrustRegion;
use super::scaling::Scaling;
use super::starts::Starts;
use super::state::{Arrival, State};
use super::steps::Steps;
use super::watchdog::Watchdog;
use crate::Problem;
use crate::linearise::Point;
use crate::qp::WorkingSet;

/// All that a [`State`] owns.
pub(super) struct Parked {
    point: Point,
    scaling: Scaling,
    bounds: Bounds,
    working_set: WorkingSet,
    derived: Derived,
    linear: Vec<usize>,
    steps: Steps,
    hessian: Hessian,
    region: TrustRegion,
    merit: Merit,
    watchdog: Watchdog,
    progress: Progress,
    history: History,
    starts: Starts,
    barrier: Option<Barrier>,
    barrier_start: Option<Vec<f64>>,
    arrival: Option<Arrival>,
}

impl Parked {
    pub fn new(state: State<'_>) -> Self {
        Self {
            point: state.current.point,
            scaling: state.current.scaling,
            bounds: state.current.bounds,
            working_set: state.current.working_set,
            derived: state.current.derived,
            linear: state.current.linear,
            steps: state.steps,
            hessian: state.hessian,
            region: state.region,
            merit: state.merit,
            watchdog: state.watchdog,
            progress: state.progress,
            history: state.history,
            starts: state.starts,
            barrier: state.barrier,
            barrier_start: state.barrier_start,
            arrival: state.arrival,
        }
    }

    pub fn resume<'a>(self, problem: &'a Problem<'a>, options: &'a Options) -> State<'a> {
        State {
            options,
            current: Current {
                problem,
                point: self.point,
                scaling: self.scaling,
                bounds: self.bounds,
                working_set: self.working_set,
                derived: self.derived,
                linear: self.linear,
            },
            steps: self.steps,
            hessian: self.hessian,
            region: self.region,
            merit: self.merit,
            watchdog: self.watchdog,
            progress: self.progress,
            history: self.history,
            starts: self.starts,
            barrier: self.barrier,
            barrier_start: self.barrier_start,
            arrival: self.arrival,
        }
    }
}
