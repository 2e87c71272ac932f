//! The loop of a solve by parts.

use std::cell::RefCell;
use std::time::Instant;

use enlsip_core::{Control, Iterate, Observer, Snapshot, SnapshotError, Solution};
use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

use super::checkpoint::{Checkpoint, Contents};
use super::codec::write_snapshot;
use super::part::{Goal, Part, Setting};
use super::report::{Report, Stage};
use super::schedule::Schedule;
use super::whole::Whole;
use crate::modern::options::Options;
use crate::modern::state::Arrival;
use crate::partition::Parts;
use crate::{Error, Factorisation, Problem, Team};

/// A thread takes at most this many parts at a time, since some take far longer than others.
const MOST_AT_ONCE: usize = 16;

/// Solves each part of `problem` on its own, and adds up their solutions.
pub(in crate::modern) fn solve_by_parts(
    problem: &Problem<'_>,
    parts: Parts<'_>,
    start: &[f64],
    options: &Options,
    observer: &mut dyn Observer,
    resume: Option<&Snapshot>,
) -> Result<Solution, Error> {
    let clock = Instant::now();
    let Checkpoint {
        round,
        origin,
        ended,
        running,
    } = match resume {
        Some(snapshot) => Checkpoint::read(snapshot, &parts.layout.components)?,
        None => Checkpoint::at(start, 0),
    };
    let setting = Setting {
        parts,
        constraints: problem.constraints,
        bounds: problem.bounds,
        options,
        start,
        origin: (&origin.0, origin.1),
        spare: Default::default(),
    };
    let mut rounds = Rounds::new(problem, &setting, round)?;
    for (part, report) in ended {
        rounds.reports[part] = report;
    }
    rounds.advance(|part, _| running.get(&part).map(Goal::Restore))?;
    drop(running);
    rounds.follow_schedule(Some(Goal::Wait))?;

    let mut answer = match resume {
        Some(_) => Control::Continue,
        None => rounds.show(observer, Arrival::default()),
    };
    while answer == Control::Continue && rounds.has_next() {
        if let Some(arrival) = rounds.next()? {
            answer = rounds.show(observer, arrival);
        }
    }
    rounds.advance(|_, _| Some(Goal::End(answer)))?;
    rounds.note_timings(problem, clock.elapsed().as_secs_f64());
    Ok(rounds.whole().solution())
}

struct Rounds<'a> {
    team: &'a Team<'a>,
    setting: &'a Setting<'a>,
    schedule: Schedule<'a>,
    /// The last round that has been completed.
    round: usize,
    /// The parts that this rank works on.
    own: RefCell<Vec<Part<'a>>>,
    /// For each part of any rank.
    reports: Vec<Report>,
}

impl<'a> Rounds<'a> {
    fn new(
        problem: &'a Problem<'a>,
        setting: &'a Setting<'a>,
        round: usize,
    ) -> Result<Self, Error> {
        let (layout, options) = (setting.parts.layout, setting.options);
        if options.factorisation == Factorisation::Qr {
            (0..layout.costs.len()).try_for_each(|part| setting.check_triangular(part))?;
        }
        let (mut own, mut shards) = (Vec::new(), problem.shards.as_slice());
        for holding in layout.own(problem.team) {
            let (first, rest) = shards.split_at(holding.shards.len());
            own.push(Part::new(holding.part, holding.is_shared, first));
            shards = rest;
        }
        Ok(Self {
            team: problem.team,
            setting,
            schedule: Schedule::new(&layout.costs, options.most_iterations()),
            round,
            own: RefCell::new(own),
            reports: vec![Report::default(); layout.costs.len()],
        })
    }

    fn whole(&self) -> Whole<'_> {
        Whole {
            parts: self.setting.components(),
            reports: &self.reports,
            bounds: self.setting.bounds,
            start: self.setting.origin.0,
        }
    }

    /// The iteration that each part counts as having reached. A restart may take one a step ahead.
    fn iterations(&self) -> impl Iterator<Item = usize> {
        let goal = |part| self.schedule.goal(part, self.round).unwrap_or(0);
        (self.reports.iter().enumerate()).map(move |(part, it)| it.iterations.min(goal(part)))
    }

    /// Whether some part has a step left to take, or to be counted.
    fn has_next(&self) -> bool {
        let limit = self.setting.options.most_iterations();
        let has_step = |(report, counted): (&Report, usize)| {
            counted
                < report
                    .status()
                    .map_or(limit, |_| limit.min(report.iterations))
        };
        self.reports.iter().zip(self.iterations()).any(has_step)
    }

    /// Runs a round. Returns the longest step that a part has taken, if any has.
    fn next(&mut self) -> Result<Option<Arrival>, Error> {
        let before: Vec<usize> = self.iterations().collect();
        self.round += 1;
        self.follow_schedule(None)?;
        let reports = self.reports.iter().zip(self.iterations().zip(before));
        let steps = reports
            .filter(|(_, (now, before))| now > before)
            .map(|(it, _)| it.arrival);
        Ok(steps.max_by(|a, b| a.length.total_cmp(&b.length)))
    }

    /// Takes each part to its goal for this round. Those that have none yet get the goal `waiting`.
    fn follow_schedule(&mut self, waiting: Option<Goal<'_>>) -> Result<(), Error> {
        let (schedule, round) = (self.schedule, self.round);
        self.advance(
            |part, report| match (schedule.goal(part, round), report.stage) {
                (None, Stage::Waiting) => waiting,
                (goal, Stage::Waiting) => goal.map(Goal::Reach),
                (goal, _) => goal
                    .filter(|&goal| report.iterations < goal)
                    .map(Goal::Reach),
            },
        )
    }

    /// Takes the parts that have not ended to their goals, and gives every rank their reports.
    fn advance<'g>(
        &mut self,
        goal: impl Fn(usize, &Report) -> Option<Goal<'g>>,
    ) -> Result<(), Error> {
        let (setting, reports) = (self.setting, &self.reports);
        let with_goal = self.own.get_mut().iter_mut().filter_map(|part| {
            let report = Some(&reports[part.number]).filter(|it| it.status().is_none())?;
            Some((goal(part.number, report)?, part))
        });
        let (shared, alone): (Vec<_>, Vec<_>) = with_goal.partition(|(_, part)| part.is_shared);
        let advance = |(goal, part): (Goal<'_>, &mut Part<'a>), team: &Team<'_>| {
            Ok((part.number, part.advance(setting, team, goal)?))
        };
        let alone = alone.into_par_iter().with_max_len(MOST_AT_ONCE);
        let outcomes: Vec<_> = alone.map(|it| advance(it, &Team::alone())).collect();
        let outcomes: Result<Vec<_>, Error> = outcomes.into_iter().collect();
        let mut news = exchange(outcomes, self.team, setting)?;
        for it in shared {
            news.push(advance(it, self.team)?);
        }
        for (part, report) in news {
            self.reports[part] = report;
        }
        Ok(())
    }

    /// Shows the whole to the observer, and offers it a checkpoint.
    fn show(&self, observer: &mut dyn Observer, arrival: Arrival) -> Control {
        let whole = self.whole();
        let (x, working_set) = (whole.x(), whole.working_set().numbers(whole.bounds));
        let mut iterate = Iterate::default();
        iterate.iteration = self.iterations().max().unwrap_or(0);
        iterate.x = &x;
        iterate.sum_of_squares = whole.sum_of_squares();
        iterate.max_violation = whole.max_violation();
        iterate.working_set = &working_set;
        iterate.step = arrival.kind;
        iterate.step_length = arrival.length;
        iterate.damping = arrival.damping;
        iterate.evaluations = whole.evaluations();
        let answer = observer.iterate(&iterate);
        observer.checkpoint(&|| self.save((&x, iterate.iteration)));
        answer
    }

    fn save(&self, point: (&[f64], usize)) -> Snapshot {
        let mut running = Vec::new();
        let mut own = self.own.borrow_mut();
        // Every rank has the whole state of a shared part.
        for part in own
            .iter_mut()
            .filter(|it| !it.is_shared || self.team.rank() == 0)
        {
            if let Some(state) = part.save(self.setting) {
                running.push(part.number as f64);
                write_snapshot(&state, &mut running);
            }
        }
        let contents = Contents {
            round: self.round,
            origin: self.setting.origin,
            point,
            reports: &self.reports,
            running: self.team.collect(running).concat(),
            max_iterations: self.setting.options.most_iterations(),
        };
        contents.into_snapshot()
    }

    /// Shares out the `seconds` of the solve as its threads have spent theirs.
    fn note_timings(&self, problem: &Problem<'_>, seconds: f64) {
        let spent = |k: usize| {
            self.own
                .borrow()
                .iter()
                .map(|it| it.seconds[k])
                .sum::<f64>()
        };
        let (ledger, share) = (&problem.ledger, (seconds / spent(0)).min(1.0));
        ledger.passes.set(share * spent(1));
        ledger.factorisations.set(share * spent(2));
        ledger.standard_errors.set(share * spent(3));
    }
}

/// The reports of all ranks, given this one's `own`. If a rank has failed, which only a state that
/// cannot be restored makes it do, all fail.
fn exchange(
    own: Result<Vec<(usize, Report)>, Error>,
    team: &Team<'_>,
    setting: &Setting<'_>,
) -> Result<Vec<(usize, Report)>, Error> {
    if team.ranks() == 1 {
        return own;
    }
    let mut message = vec![f64::from(own.is_ok())];
    (own.iter().flatten()).for_each(|(part, report)| report.write(*part, &mut message));
    let (messages, mut all) = (team.collect(message), own?);
    for (_, message) in (0..).zip(messages).filter(|(rank, _)| *rank != team.rank()) {
        let reports = Report::read_all(&message[1..], setting.components());
        all.extend(
            (reports.filter(|_| message[0] != 0.0))
                .ok_or_else(|| SnapshotError::new("parts.running"))?,
        );
    }
    Ok(all)
}
