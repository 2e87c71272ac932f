//! The state as named arrays. The names are part of the checkpoint format: add to them, never change them.

use enlsip_core::{Bounds, Certificate, Snapshot, SnapshotError, Status};

use super::model::FLOORS_FOR_QR;
use super::restart::{History, MOST_RESTARTS};
use super::state::{Curvature, Ending, MOST_EMPHASIS, Scales, SecantPair, State};
use super::working_set::{Side, WorkingSet};
use super::{Descent, Options};
use crate::assembly::Reduction;
use crate::{Order, Problem};

/// Each of these is stored as its position in the list.
const SIDES: [Side; 3] = [Side::Free, Side::Lower, Side::Upper];
const CURVATURES: [Curvature; 4] = [
    Curvature::Off,
    Curvature::Normal,
    Curvature::Restoring,
    Curvature::Tentative,
];
const REDUCTIONS: [Reduction; 2] = [Reduction::Products, Reduction::Triangle];
const LEVELS: [usize; 4] = [0, 1, 2, 3];
const FLAGS: [bool; 2] = [false, true];
const STATUSES: [Status; 4] = [
    Status::Converged,
    Status::Infeasible,
    Status::NotComputable,
    Status::Stalled,
];

fn codes<'a, T: PartialEq>(list: &'a [T], values: &'a [T]) -> impl Iterator<Item = f64> + 'a {
    values
        .iter()
        .map(|value| list.iter().take_while(|item| *item != value).count() as f64)
}

struct Reader<'a> {
    snapshot: &'a Snapshot,
    parameters: usize,
    rows: usize,
}

impl Reader<'_> {
    fn by_parameter(&self, name: &str) -> Result<Vec<f64>, SnapshotError> {
        Ok(self.snapshot.vector(name, self.parameters)?.to_vec())
    }

    fn by_row(&self, name: &str) -> Result<Vec<f64>, SnapshotError> {
        Ok(self.snapshot.vector(name, self.rows)?.to_vec())
    }

    fn choices<T: Copy>(
        &self,
        name: &str,
        count: usize,
        list: &[T],
    ) -> Result<Vec<T>, SnapshotError> {
        let decode = |&code: &f64| {
            list.get(code as usize)
                .copied()
                .ok_or_else(|| SnapshotError::new(name))
        };
        self.snapshot
            .vector(name, count)?
            .iter()
            .map(decode)
            .collect()
    }

    fn choice<T: Copy>(&self, name: &str, list: &[T]) -> Result<T, SnapshotError> {
        Ok(self.choices(name, 1, list)?[0])
    }

    fn state(&self) -> Result<State, SnapshotError> {
        let (snapshot, parameters) = (self.snapshot, self.parameters);
        let bounds = Bounds::new(self.by_parameter("lower")?, self.by_parameter("upper")?);
        let pair = |both: &[f64]| {
            let (step, change) = both.split_at(both.len() / 2);
            SecantPair {
                step: step.to_vec(),
                change: change.to_vec(),
            }
        };
        Ok(State {
            iterations: snapshot.count("iterations")?,
            bounds: bounds.map_err(|_| SnapshotError::new("lower"))?,
            scales: Scales {
                variables: self.by_parameter("variable_scales")?,
                first_residual: snapshot.number("first_residual")?,
                rows: self.by_row("row_scales")?,
                largest_norms: self.by_parameter("largest_norms")?,
                largest_x: self.by_parameter("largest_x")?,
                largest_sizes: self.by_row("largest_sizes")?,
            },
            working_set: WorkingSet {
                sides: self.choices("sides", parameters, &SIDES)?,
                active: self.choices("active", self.rows, &FLAGS)?,
            },
            radius: snapshot.number("radius")?,
            damping: snapshot.number("damping")?,
            penalty: snapshot.number("penalty")?,
            multipliers: self.by_row("multipliers")?,
            curvature: self.choice("curvature", &CURVATURES)?,
            secants: snapshot
                .list("secants")?
                .chunks_exact(2 * parameters.max(1))
                .map(pair)
                .collect(),
            reduction: self.choice("reduction", &REDUCTIONS)?,
            floor_level: self.choice("floor_level", &LEVELS[..FLOORS_FOR_QR.len()])?,
            emphasis: self.choice("emphasis", &LEVELS[..=MOST_EMPHASIS])?,
            restoring: self.choice("restoring", &FLAGS)?,
            held_back: snapshot.count("held_back")?,
            doubts: snapshot.count("doubts")?,
            landmark: snapshot.number("landmark")?,
            has_cycled: snapshot.list("has_cycled").is_ok() && self.choice("has_cycled", &FLAGS)?,
            drift: snapshot.count("drift")?,
            has_acted: self.choices("has_acted", parameters, &FLAGS)?,
            best: self.ending("best")?,
            history: self.history()?,
        })
    }

    /// A checkpoint without the counts comes from a run that had two descents at most.
    fn history(&self) -> Result<History, SnapshotError> {
        let best = self.ending("first")?;
        if self.snapshot.list("restarts").is_err() {
            return Ok(History {
                restarts: if best.is_some() { MOST_RESTARTS } else { 0 },
                best,
                ..History::default()
            });
        }
        Ok(History {
            best,
            restarts: self.snapshot.count("restarts")?,
            was_cautious: self.choice("was_cautious", &FLAGS)?,
        })
    }

    fn ending(&self, prefix: &str) -> Result<Option<Ending>, SnapshotError> {
        let name = |field: &str| format!("{prefix}.{field}");
        if self.snapshot.list(&name("status")).is_err() {
            return Ok(None);
        }
        let certificate = self
            .snapshot
            .vector(&name("certificate"), 5)
            .ok()
            .map(|values| {
                let mut certificate = Certificate::default();
                certificate.feasibility = values[0];
                certificate.stationarity = values[1];
                certificate.multiplier_signs = values[2];
                certificate.complementarity = values[3];
                certificate.zero_residual = values[4] != 0.0;
                certificate
            });
        Ok(Some(Ending {
            status: self.choice(&name("status"), &STATUSES)?,
            x: self.by_parameter(&name("x"))?,
            sum_of_squares: self.snapshot.number(&name("sum_of_squares"))?,
            constraints: self.by_row(&name("constraints"))?,
            is_feasible: self.choice(&name("is_feasible"), &FLAGS)?,
            multipliers: self.by_row(&name("multipliers"))?,
            bound_multipliers: self.by_parameter(&name("bound_multipliers"))?,
            active: self.choices(&name("active"), self.rows, &FLAGS)?,
            certificate,
        }))
    }
}

fn put_ending(snapshot: &mut Snapshot, prefix: &str, ending: &Ending) {
    let mut put =
        |field: &str, values: Vec<f64>| snapshot.put(&format!("{prefix}.{field}"), values);
    put("status", codes(&STATUSES, &[ending.status]).collect());
    put("x", ending.x.clone());
    put("sum_of_squares", vec![ending.sum_of_squares]);
    put("constraints", ending.constraints.clone());
    put("is_feasible", vec![ending.is_feasible.into()]);
    put("multipliers", ending.multipliers.clone());
    put("bound_multipliers", ending.bound_multipliers.clone());
    put("active", codes(&FLAGS, &ending.active).collect());
    if let Some(c) = ending.certificate {
        let zero = c.zero_residual.into();
        put(
            "certificate",
            vec![
                c.feasibility,
                c.stationarity,
                c.multiplier_signs,
                c.complementarity,
                zero,
            ],
        );
    }
}

impl<'a> Descent<'a> {
    pub(super) fn snapshot(&self) -> Snapshot {
        let (state, mut snapshot) = (&self.state, Snapshot::default());
        let vectors: [(&str, &[f64]); 9] = [
            ("x", &self.point.x),
            ("lower", state.bounds.lower()),
            ("upper", state.bounds.upper()),
            ("variable_scales", &state.scales.variables),
            ("row_scales", &state.scales.rows),
            ("largest_norms", &state.scales.largest_norms),
            ("largest_x", &state.scales.largest_x),
            ("largest_sizes", &state.scales.largest_sizes),
            ("multipliers", &state.multipliers),
        ];
        vectors
            .into_iter()
            .for_each(|(name, values)| snapshot.put(name, values.iter().copied()));
        let numbers = [
            ("iterations", state.iterations as f64),
            ("floor_level", state.floor_level as f64),
            ("emphasis", state.emphasis as f64),
            ("first_residual", state.scales.first_residual),
            ("landmark", state.landmark),
            ("radius", state.radius),
            ("damping", state.damping),
            ("penalty", state.penalty),
            ("restoring", state.restoring.into()),
            ("held_back", state.held_back as f64),
            ("doubts", state.doubts as f64),
            ("has_cycled", state.has_cycled.into()),
            ("drift", state.drift as f64),
            ("was_cautious", state.history.was_cautious.into()),
            ("restarts", state.history.restarts as f64),
            ("has_curvature", self.point.fit.curvature.is_some().into()),
        ];
        numbers
            .into_iter()
            .for_each(|(name, value)| snapshot.put(name, [value]));
        snapshot.put("sides", codes(&SIDES, &state.working_set.sides));
        snapshot.put("active", codes(&FLAGS, &state.working_set.active));
        snapshot.put("has_acted", codes(&FLAGS, &state.has_acted));
        snapshot.put("curvature", codes(&CURVATURES, &[state.curvature]));
        snapshot.put("reduction", codes(&REDUCTIONS, &[state.reduction]));
        let secants = state
            .secants
            .iter()
            .flat_map(|pair| pair.step.iter().chain(&pair.change));
        snapshot.put("secants", secants.copied());
        for (prefix, ending) in [("best", &state.best), ("first", &state.history.best)] {
            ending
                .iter()
                .for_each(|ending| put_ending(&mut snapshot, prefix, ending));
        }
        self.problem.ledger.save(&mut snapshot);
        snapshot
    }

    /// Repeats the pass at the saved point, which gives the bits that it gave before.
    pub(super) fn resume(
        problem: &'a Problem<'a>,
        options: &Options,
        snapshot: &Snapshot,
    ) -> Result<Self, SnapshotError> {
        let reader = Reader {
            snapshot,
            parameters: problem.parameters(),
            rows: problem.constraint_count(),
        };
        let (state, x) = (reader.state()?, reader.by_parameter("x")?);
        let has_curvature = reader.choice("has_curvature", &FLAGS)? && problem.has_curvature;
        let order = if has_curvature {
            Order::Curvature
        } else {
            Order::Jacobian
        };
        let point = problem.linearise(x, state.reduction, order);
        problem.ledger.restore(snapshot)?;
        Ok(Self::new(problem, options, state, point))
    }
}
