//! The summary for people. Its length does not grow with the problem.

use std::path::Path;

use enlsip::ParameterState;
use enlsip_io::result::{ConstraintBlock, ConstraintKind, OutputBlock, Parameter, Record};

use super::ending::{Ending, Parts};
use crate::commands::input;
use crate::format::{self, counted, real, whole};

/// The most lines of each table.
const MOST_LINES: usize = 30;
/// In a larger model, a longer array gets one line, with the range of its elements.
const SHORT_ARRAY: usize = 4;
/// The most active constraints of one block that are named.
const MOST_NAMED: usize = 20;
/// The most correlations that are listed.
const MOST_CORRELATIONS: usize = 10;

/// The states other than free, in words.
const STATES: [(ParameterState, &str); 5] = [
    (ParameterState::AtLower, "at lower bound"),
    (ParameterState::AtUpper, "at upper bound"),
    (ParameterState::Fixed, "fixed"),
    (ParameterState::Undetermined, "undetermined"),
    (ParameterState::OnKink, "on a kink"),
];

pub fn text(ending: &Ending, advice: Option<&str>, result: Option<&Path>, timings: bool) -> String {
    let record = &ending.record;
    let mut facts = fit(record);
    facts.extend(standard_errors(record));
    facts.extend(input::table_facts(&ending.tables));
    facts.extend(independent_parts(&ending.parts));
    facts.extend(skipped_outputs(&ending.skipped_outputs));
    facts.push(("solver", solver(ending)));
    facts.extend(result.map(|path| ("result", path.display().to_string())));
    let sections = [
        Some(format!("{}{}", verdict(ending), format::facts(&facts))),
        Some(parameters(record)),
        correlations(&ending.correlations),
        outputs(&record.outputs),
        active_constraints(record),
        timings.then(|| time_table(ending)),
        (!ending.doubts.is_empty()).then(|| {
            ending
                .doubts
                .iter()
                .map(|it| format!("warning: {it}\n"))
                .collect()
        }),
        advice.map(|advice| format!("{advice}\n")),
    ];
    sections
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join("\n")
}

fn verdict(ending: &Ending) -> String {
    let record = &ending.record;
    let title = match record.title.as_str() {
        "" => String::new(),
        title => format!("{title}\n"),
    };
    format!(
        "{title}{} after {} and {}, in {} s\n",
        ending.status,
        counted(record.iterations, "iteration"),
        counted(record.evaluations.passes, "pass"),
        real(ending.clock.total(), 3)
    )
}

fn fit(record: &Record) -> Vec<(&'static str, String)> {
    let mut facts = vec![("sum of squares", real(record.sum_of_squares, 12))];
    facts.extend(record.objective.map(|it| ("objective", real(it, 12))));
    facts.push(("largest violation", real(record.max_violation, 2)));
    facts.extend(record.certificate.map(|it| {
        let conditions = match it.zero_residual {
            true => "the residuals vanish".to_owned(),
            false => format!(
                "stationarity {}, multiplier signs {}, complementarity {}",
                real(it.stationarity, 2),
                real(it.multiplier_signs, 2),
                real(it.complementarity, 2)
            ),
        };
        ("optimality", conditions)
    }));
    facts.extend(record.exit_code.map(|code| {
        (
            "exit code",
            format!("{code}: {}", enlsip_core::classic::meaning(code)),
        )
    }));
    facts.push((
        "rows",
        format::rows(record.rows as u64, record.rows_skipped as u64),
    ));
    let count: usize = record.parameters.iter().map(|it| it.values.len()).sum();
    facts.push(
        match tally(record.parameters.iter().flat_map(|it| &it.states)) {
            states if states.is_empty() => ("parameters", whole(count)),
            states => ("parameters", format!("{} ({states})", whole(count))),
        },
    );
    facts
}

fn independent_parts(parts: &Parts) -> Vec<(&'static str, String)> {
    let count = whole(parts.count);
    let names = (parts.listed.iter()).map(|(name, status)| format!("{name} ({status})"));
    match parts.unconverged {
        _ if parts.count < 2 => Vec::new(),
        0 => vec![("independent parts", format!("{count}, all converged"))],
        failed => vec![
            (
                "independent parts",
                format!(
                    "{count}, of which {} converged",
                    whole(parts.count - failed)
                ),
            ),
            ("not converged", format::some(names, failed, MOST_NAMED)),
        ],
    }
}

fn solver(ending: &Ending) -> String {
    let (record, work) = (&ending.record, ending.work);
    let mut text = format!(
        "{}, {}; {} of {}",
        record.solver,
        record.method,
        counted(ending.ranks, "rank"),
        counted(ending.threads, "thread")
    );
    if work.refactorisations > 0 {
        let factors = counted(work.refactorisations, "refactorisation");
        text += &format!("; {factors}, {}", counted(work.updates, "update"));
    }
    if record.exit_code.is_some() && record.solver == "sparse" {
        text += &format!(", {}", counted(work.dense_steps, "dense step"));
    }
    text
}

fn parameters(record: &Record) -> String {
    let all = &record.parameters;
    let is_small = all.iter().map(|it| it.values.len()).sum::<usize>() <= MOST_LINES;
    let lines = all.iter().flat_map(|parameter| {
        let length = parameter.values.len();
        let elements = match is_small || length <= SHORT_ARRAY {
            true => (0..length).map(Some).collect(),
            false => vec![None],
        };
        elements
            .into_iter()
            .map(move |element| (parameter, element))
    });
    let has_errors = all.iter().any(|it| !it.standard_errors.is_empty());
    let heading = [
        "parameter",
        "value",
        if has_errors { "standard error" } else { "" },
    ];
    let mut rows = vec![heading.map(str::to_owned).to_vec()];
    rows.extend(
        lines
            .clone()
            .take(MOST_LINES)
            .map(|(parameter, element)| match element {
                Some(element) => element_line(parameter, element),
                None => array_line(parameter),
            }),
    );
    format::table(&rows) + &more_lines(lines.count())
}

fn element_line(parameter: &Parameter, element: usize) -> Vec<String> {
    let error = parameter
        .standard_errors
        .get(element)
        .filter(|it| !it.is_nan());
    let state = (STATES.iter()).find(|(state, _)| parameter.states.get(element) == Some(state));
    vec![
        parameter.name_of(element),
        real(parameter.values[element], 10),
        error.map_or_else(String::new, |&error| real(error, 4)),
        state.map_or("", |(_, words)| words).to_owned(),
    ]
}

fn array_line(parameter: &Parameter) -> Vec<String> {
    vec![
        format!("{} ({})", parameter.name, format::shape(&parameter.shape)),
        range(&parameter.values, 4),
        range(&parameter.standard_errors, 2),
        tally(parameter.states.iter()),
    ]
}

/// The least and the largest of the `values` that are known.
fn range(values: &[f64], digits: usize) -> String {
    let known = values.iter().copied().filter(|it| !it.is_nan());
    let ends = known.clone().reduce(f64::min).zip(known.reduce(f64::max));
    ends.map_or_else(String::new, |(low, high)| {
        format!("{} to {}", real(low, digits), real(high, digits))
    })
}

fn standard_errors(record: &Record) -> Option<(&'static str, String)> {
    let clusters =
        (record.clusters).map_or_else(String::new, |it| format!(", {}", counted(it, "cluster")));
    let freedom = counted(record.degrees_of_freedom?, "degree");
    Some((
        "standard errors",
        format!("{}{clusters}, {freedom} of freedom", record.errors?.name()),
    ))
}

fn correlations(pairs: &[(String, f64)]) -> Option<String> {
    let mut rows = vec![vec!["strong correlations".to_owned(), String::new()]];
    rows.extend(
        pairs
            .iter()
            .take(MOST_CORRELATIONS)
            .map(|(names, it)| vec![names.clone(), format!("{it:+.4}")]),
    );
    let more = (pairs.len() > MOST_CORRELATIONS)
        .then(|| format!("  and {} more\n", pairs.len() - MOST_CORRELATIONS));
    (!pairs.is_empty()).then(|| format::table(&rows) + &more.unwrap_or_default())
}

fn outputs(all: &[OutputBlock]) -> Option<String> {
    let is_small = all.iter().map(|it| it.predicted.len()).sum::<usize>() <= MOST_LINES;
    let lines = |output: &OutputBlock| {
        let (values, errors) = (&output.predicted, &output.standard_errors);
        if !is_small && values.len() > SHORT_ARRAY {
            let name = format!("{} ({})", output.name, format::shape(&output.shape));
            return vec![vec![name, range(values, 4), range(errors, 2)]];
        }
        let line = |row: usize| {
            let error = errors.get(row).filter(|it| !it.is_nan());
            let error = error.map_or_else(String::new, |&error| real(error, 4));
            vec![output.name_of(row), real(values[row], 10), error]
        };
        (0..values.len()).map(line).collect()
    };
    let lines: Vec<Vec<String>> = all.iter().flat_map(lines).collect();
    let has_errors = all.iter().any(|it| !it.standard_errors.is_empty());
    let heading = [
        "output",
        "value",
        if has_errors { "standard error" } else { "" },
    ];
    let mut rows = vec![heading.map(str::to_owned).to_vec()];
    rows.extend(lines.iter().take(MOST_LINES).cloned());
    (!lines.is_empty()).then(|| format::table(&rows) + &more_lines(lines.len()))
}

fn skipped_outputs(names: &[String]) -> Option<(&'static str, String)> {
    let list = format::some(names.iter().cloned(), names.len(), MOST_NAMED);
    let text = format!("{list} (too many rows to store; use `enlsip predict`)");
    (!names.is_empty()).then_some(("outputs skipped", text))
}

/// How many of `states` are of each kind other than free.
fn tally<'a>(states: impl Iterator<Item = &'a ParameterState> + Clone) -> String {
    let count = |(state, words): (ParameterState, &str)| {
        let count = states.clone().filter(|it| **it == state).count();
        (count > 0).then(|| format!("{} {words}", format::whole(count)))
    };
    STATES
        .into_iter()
        .filter_map(count)
        .collect::<Vec<_>>()
        .join(", ")
}

fn more_lines(count: usize) -> String {
    match count.saturating_sub(MOST_LINES) {
        0 => String::new(),
        more => format!("  and {} more\n", whole(more)),
    }
}

fn active_constraints(record: &Record) -> Option<String> {
    let lines: Vec<_> = record.constraints.iter().filter_map(active_line).collect();
    let shown = lines
        .iter()
        .take(MOST_LINES)
        .map(|line| format!("    {line}\n"));
    let shown: String = shown.collect();
    (!lines.is_empty()).then(|| format!("  active constraints\n{shown}{}", more_lines(lines.len())))
}

/// The names of a block's active constraints.
pub fn active_names(block: &ConstraintBlock) -> impl Iterator<Item = String> {
    let active = (0..block.active.len()).filter(|&element| block.active[element]);
    active.map(|element| block.name_of(element))
}

fn active_line(block: &ConstraintBlock) -> Option<String> {
    let (name, length) = (&block.name, block.values.len());
    let count = block.active.iter().filter(|&&active| active).count();
    let rows = active_names(block).map(|full| full[name.len()..].trim_start().to_owned());
    match (count, length) {
        (0, _) => None,
        _ if block.kind == ConstraintKind::Equality => {
            Some(format!("{name}: {}", counted(length, "equality")))
        }
        (1, _) => active_names(block).next(),
        _ => {
            let rows = format::some(rows, count, MOST_NAMED);
            Some(format!(
                "{name}: {} of {}, at {rows}",
                whole(count),
                whole(length)
            ))
        }
    }
}

fn time_table(ending: &Ending) -> String {
    let total = ending.clock.total();
    let line = |(name, seconds): (&str, f64)| {
        let name = match name {
            "setup" => "set-up".to_owned(),
            "passes" => "data passes".to_owned(),
            "communication" | "waiting" => format!("of these, {name}"),
            _ => name.replace('_', " "),
        };
        vec![
            name,
            format!("{seconds:.4}"),
            format!("{:.0}%", 100.0 * seconds / total),
        ]
    };
    let mut rows = vec![
        ["time on rank 0", "seconds", "share"]
            .map(str::to_owned)
            .to_vec(),
    ];
    rows.extend(
        ending
            .clock
            .parts()
            .into_iter()
            .chain([("total", total)])
            .map(line),
    );
    format::table(&rows)
}
