//! What the local solves so far tell about the need for another.

use enlsip_core::{SnapshotError, Status};

use super::entries::{FLAGS, Reader, Writer};
use super::termination::Termination;
use crate::linearise::Point;

/// This allows one restart from the end point, one from the start, and one from where those lead.
const MOST_RESTARTS: usize = 3;
/// A search that has a minimum looks for a lower one for this many iterations in all.
const FAIR_TRIAL: usize = 1000;

#[derive(Clone, Debug)]
pub(super) struct History {
    /// The best termination of the earlier local solves.
    best: Option<Termination>,
    restarts: usize,
    was_cautious: bool,
    /// By parameter: the gradient or a constraint has depended on it in this local solve.
    has_acted: Vec<bool>,
}

impl History {
    pub fn new(start: &Point) -> Self {
        let mut history = Self {
            best: None,
            restarts: 0,
            was_cautious: false,
            has_acted: vec![false; start.x.len()],
        };
        if start.is_computable() {
            history.note_effects(start);
        }
        history
    }

    /// Makes this the history of a local solve that follows those of `earlier`.
    pub fn follow(&mut self, earlier: &Self, best: Termination, is_cautious: bool) {
        self.best = Some(best);
        self.restarts = earlier.restarts + 1;
        self.was_cautious = earlier.was_cautious || is_cautious;
    }

    pub fn take_best(&mut self) -> Option<Termination> {
        self.best.take()
    }

    pub fn is_first_solve(&self) -> bool {
        self.restarts == 0
    }

    pub fn allows_restart(&self) -> bool {
        self.restarts < MOST_RESTARTS
    }

    /// Whether this or an earlier local solve has gone back to the start with short steps.
    pub fn was_cautious(&self) -> bool {
        self.was_cautious
    }

    /// Whether a cautious solve could still follow this one.
    pub fn allows_caution(&self) -> bool {
        !self.was_cautious && self.allows_restart()
    }

    /// Whether this local solve is a second opinion on a minimum, and is still above it after many
    /// `iterations`.
    pub fn is_fruitless(&self, iterations: usize, point: &Point) -> bool {
        let is_lower = |best: &Termination| {
            best.status == Status::Converged && best.sum_of_squares <= point.fit.sum_of_squares
        };
        iterations >= FAIR_TRIAL && self.best.as_ref().is_some_and(is_lower)
    }

    pub fn has_acted(&self, parameter: usize) -> bool {
        self.has_acted[parameter]
    }

    /// Notes the parameters in which the gradient or a constraint has a slope at `point`.
    pub fn note_effects(&mut self, point: &Point) {
        for (has_acted, &slope) in self.has_acted.iter_mut().zip(&point.fit.gradient) {
            *has_acted |= slope != 0.0;
        }
        if self.has_acted.contains(&false) {
            (point.jacobian.entries()).for_each(|(j, value)| self.has_acted[j] |= value != 0.0);
        }
    }

    pub fn save(&self, to: &mut Writer<'_>) {
        self.best.iter().for_each(|best| best.save(to, "first"));
        to.count("restarts", self.restarts);
        to.flag("was_cautious", self.was_cautious);
        to.choices("has_acted", &FLAGS, &self.has_acted);
    }

    /// A checkpoint without the count of restarts comes from a run that allowed only one.
    pub fn restore(from: &Reader<'_>) -> Result<Self, SnapshotError> {
        let best = Termination::restore(from, "first")?;
        let (restarts, was_cautious) = match from.has("restarts") {
            true => (from.count("restarts")?, from.flag("was_cautious")?),
            false => (best.as_ref().map_or(0, |_| MOST_RESTARTS), false),
        };
        Ok(Self {
            best,
            restarts,
            was_cautious,
            has_acted: from.choices("has_acted", from.parameters, &FLAGS)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::fixture::{CIRCLE, LINEAR, SQUARE, point_at};

    #[test]
    fn three_restarts_are_allowed_and_one_of_them_may_be_cautious() {
        LINEAR.starting_at([1.0, 1.0], |state| {
            let mut allowed = Vec::new();
            for is_cautious in [false, true, false] {
                let (earlier, end) = (state.history.clone(), state.examine());
                state.history.follow(&earlier, end, is_cautious);
                allowed.push((
                    state.history.allows_restart(),
                    state.history.allows_caution(),
                ));
            }
            assert_eq!(allowed, [(true, true), (true, false), (false, false)]);
        });
    }

    #[test]
    fn a_parameter_has_acted_once_a_derivative_by_it_was_not_zero() {
        SQUARE.starting_at([0.0, 1.0], |state| {
            assert!(!state.history.has_acted(0) && state.history.has_acted(1));
            let moved = point_at(state, &[1.0, 0.0]);
            state.history.note_effects(&moved);
            assert!(state.history.has_acted(0) && state.history.has_acted(1));
        });
        CIRCLE.starting_at([1.0, 0.0], |state| assert!(!state.history.has_acted(1)));
    }
}
