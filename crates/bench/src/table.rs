//! The results as Markdown.

use std::collections::BTreeSet;

use crate::projection::Projection;
use crate::results::{
    CERES, Entry, IPOPT, Layout, OURS, Part, Section, count, geometric_mean, median,
};

const NOTHING: &str = "–";

pub fn section(section: &Section) -> String {
    let subject = escape(&section.subject);
    let (title, body) = match (section.part, &section.projection) {
        (_, Some(projection)) => (format!("Projection: {subject}"), projected(projection)),
        (Part::Workload, _) => ("Against the peers".to_owned(), peers(section)),
        (Part::Problems, _) => (format!("Model files: {subject}"), problems(section)),
        (Part::Shapes, _) => (format!("Shapes: {subject}"), shapes(section)),
        (Part::Model, _) => (format!("Model: {subject}"), layouts(section)),
        _ => (format!("Threads and ranks: {subject}"), layouts(section)),
    };
    let mut text = format!("## {title}\n\n{}\n\n{body}\n", method(section));
    if !section.left_out.is_empty() {
        let items = section
            .left_out
            .iter()
            .map(|item| format!("- {}\n", escape(item)));
        text += &format!("Left out:\n\n{}\n", items.collect::<String>());
    }
    text
}

fn method(section: &Section) -> String {
    let (context, entries) = (&section.context, section.entries.iter());
    let peers = entries
        .clone()
        .filter(|entry| entry.solver != OURS)
        .flat_map(|entry| &entry.runs);
    let versions: BTreeSet<_> = peers
        .filter_map(|run| run.summary.version.as_ref())
        .collect();
    let versions: String = versions
        .iter()
        .map(|version| format!(", {version}"))
        .collect();
    let mut text = format!(
        "{}; {}; enlsip {}{versions}.",
        context.machine, context.date, context.revision
    );
    if let Some(runs) = entries.map(|entry| entry.runs.len()).max() {
        let what = match section.part {
            Part::Problems => "the solve alone",
            Part::Shapes => "enlsip's whole process and of a peer's solve alone",
            _ => "the whole process",
        };
        text += &format!(
            "\nTimes are of {what}: medians of {}.",
            count(runs, "alternating run")
        );
    }
    text
}

fn peers(section: &Section) -> String {
    let rows = section.cases().flat_map(|case| {
        case.iter().map(|entry| {
            let ratio = entry
                .seconds
                .zip(case[0].seconds)
                .map(|(its, ours)| its / ours);
            let iterations = median(entry.runs.iter().map(|run| run.summary.iterations as f64));
            [
                entry.case.clone(),
                entry.label(),
                time(entry.seconds),
                spread(entry),
                number(ratio, "×"),
                number(entry.peak_mib, " MiB"),
                iterations.map_or(NOTHING.to_owned(), |count| count.to_string()),
                verdict(entry),
            ]
        })
    });
    let header = [
        "Case",
        "Solver",
        "Time",
        "Range",
        "Against enlsip",
        "Peak memory",
        "Iterations",
        "Optimum",
    ];
    markdown(header, rows)
}

fn layouts(section: &Section) -> String {
    let rows = section.entries.iter().map(|entry| {
        let part = |name| {
            time(median(
                entry
                    .runs
                    .iter()
                    .filter_map(|run| run.summary.seconds.get(name).copied()),
            ))
        };
        [
            entry.label(),
            time(entry.seconds),
            spread(entry),
            number(section.speed_up(entry), "×"),
            part("read"),
            part("solve"),
            number(entry.peak_mib, " MiB"),
            verdict(entry),
        ]
    });
    let header = [
        "Solver",
        "Time",
        "Range",
        "Speed-up",
        "Reading",
        "Solving",
        "Peak of a process",
        "Optimum",
    ];
    markdown(header, rows)
}

fn problems(section: &Section) -> String {
    let pairs: Vec<&[Entry; 2]> = section
        .cases()
        .filter_map(|case| case.try_into().ok())
        .collect();
    let Some([ours, peer]) = pairs.first() else {
        return "No model file could be run.\n".to_owned();
    };
    let ratio =
        |[ours, peer]: &[Entry; 2]| Some(peer.seconds_to_optimum()? / ours.seconds_to_optimum()?);
    let solved = |solver: usize| pairs.iter().filter(|pair| pair[solver].reached).count();
    let ratios: Vec<f64> = pairs.iter().filter_map(|pair| ratio(pair)).collect();
    let mut text = format!(
        "Of {}, {OURS} solves {} and {} {}.\n",
        count(pairs.len(), "problem"),
        solved(0),
        peer.solver,
        solved(1)
    );
    if let Some(mean) = geometric_mean(&ratios) {
        text += &format!(
            "On the {} that both solve, {OURS} is {} as fast in the geometric mean, and slower on {}.\n",
            ratios.len(),
            number(Some(mean), " times"),
            ratios.iter().filter(|&&ratio| ratio < 1.0).count()
        );
    }
    let rows = pairs.iter().map(|&pair @ [ours, peer]| {
        let ratio = number(ratio(pair), "×");
        [
            ours.case.clone(),
            time(ours.seconds),
            verdict(ours),
            time(peer.seconds),
            verdict(peer),
            ratio,
        ]
    });
    let header = [
        "Problem",
        &ours.label(),
        "Optimum",
        &peer.label(),
        "Optimum",
        "Ratio",
    ];
    format!("{text}\n{}", markdown(header, rows))
}

/// For each shape, enlsip alone, with standard errors and on threads; and then each peer.
fn shapes(section: &Section) -> String {
    let cases: Vec<(&[Entry; 3], &[Entry])> = section
        .cases()
        .filter_map(<[Entry]>::split_first_chunk)
        .collect();
    let Some(([.., threaded], _)) = cases.first() else {
        return "No shape was run.\n".to_owned();
    };
    let threads = count(threaded.layout.unwrap_or(Layout::ALONE).threads, "thread");
    let wrong = |ours: &[Entry; 3]| ours.iter().position(|entry| !entry.reached);
    let right = cases.iter().filter(|(ours, _)| wrong(ours).is_none());
    let mut text = format!(
        "Of {}, {OURS} reaches the optimum of {}.\n",
        count(cases.len(), "shape"),
        right.count()
    );
    for solver in [IPOPT, CERES] {
        let pairs: Vec<_> = cases
            .iter()
            .filter_map(|([ours, ..], peers)| {
                Some((ours, peers.iter().find(|peer| peer.solver == solver)?))
            })
            .collect();
        if !pairs.is_empty() {
            text += &format!("\n{}", against(solver, &pairs));
        }
    }
    let rows = cases.iter().map(|(ours @ [alone, errors, threaded], _)| {
        let ratio =
            |a: &Entry, b: &Entry| number(a.seconds.zip(b.seconds).map(|(a, b)| a / b), "×");
        [
            alone.case.clone(),
            time(alone.seconds),
            time(errors.seconds),
            ratio(errors, alone),
            time(threaded.seconds),
            ratio(alone, threaded),
            verdict(&ours[wrong(ours).unwrap_or(0)]),
        ]
    });
    let header = [
        "Shape",
        "1 thread",
        "With standard errors",
        "Their cost",
        &threads,
        "Speed-up",
        "Optimum",
    ];
    format!("{text}\n{}", markdown(header, rows))
}

/// A peer's time counts even at a worse local minimum, but enlsip's only at the optimum.
fn against(solver: &str, pairs: &[(&Entry, &Entry)]) -> String {
    let ratio = |(ours, peer): &(&Entry, &Entry)| Some(peer.seconds? / ours.seconds_to_optimum()?);
    let ratios: Vec<f64> = pairs.iter().filter_map(ratio).collect();
    let mean = geometric_mean(&ratios).map_or_else(String::new, |mean| {
        format!(
            "On {} of {}, {OURS} is {} as fast as {solver} in the geometric mean, and slower on {}.\n\n",
            ratios.len(),
            count(pairs.len(), "shape"),
            number(Some(mean), " times"),
            ratios.iter().filter(|&&ratio| ratio < 1.0).count()
        )
    });
    let rows = pairs.iter().map(|pair @ (ours, peer)| {
        [
            ours.case.clone(),
            time(ours.seconds),
            number(ours.peak_mib, " MiB"),
            verdict(ours),
            time(peer.seconds),
            number(peer.peak_mib, " MiB"),
            verdict(peer),
            number(ratio(pair), "×"),
        ]
    });
    let header = [
        "Shape", OURS, "Memory", "Optimum", solver, "Memory", "Optimum", "Ratio",
    ];
    mean + &markdown(header, rows)
}

fn projected(projection: &Projection) -> String {
    let Projection { rehearsal, network } = projection;
    let megabytes = |bytes: u64| number(Some(bytes as f64 / 1e6), " MB");
    let measured = [
        [
            "Processor time on 1 rank".to_owned(),
            time(Some(rehearsal.seconds_alone)),
        ],
        [
            format!("Of the busiest of {} ranks", rehearsal.ranks),
            time(Some(rehearsal.seconds_busiest)),
        ],
        [
            "Serial share".to_owned(),
            number(Some(100.0 * rehearsal.serial_share()), "%"),
        ],
        ["Shards".to_owned(), rehearsal.shards.to_string()],
    ];
    let messages = [
        ("Reductions", rehearsal.reductions),
        ("All-gathers", rehearsal.gathers),
    ]
    .map(|(name, tally)| {
        let (all, largest) = (megabytes(tally.bytes), megabytes(tally.largest_bytes));
        [
            name.to_owned(),
            format!("{}: {all} in all, the largest {largest}", tally.count),
        ]
    });
    let rows = projection.estimates().map(|estimate| {
        let seconds = [
            estimate.serial,
            estimate.divided,
            estimate.messages,
            estimate.total(),
        ];
        let [serial, divided, messages, total] = seconds.map(|seconds| time(Some(seconds)));
        let speed_up = number(Some(rehearsal.seconds_alone / estimate.total()), "×");
        [
            estimate.ranks.to_string(),
            serial,
            divided,
            messages,
            total,
            speed_up,
        ]
    });
    format!(
        "{}\n**A projection, not a measurement**, for ranks of one thread on a network of {} µs and {} GB/s.\n\
         It leaves out the launch of the ranks, and their competing for memory and for the file system.\n\n{}",
        markdown(["Measured", "Value"], measured.into_iter().chain(messages)),
        network.latency,
        network.bandwidth,
        markdown(
            ["Ranks", "Serial", "Divided", "Messages", "Time", "Speed-up"],
            rows
        )
    )
}

/// Whether an entry reached the optimum, in words.
pub fn verdict(entry: &Entry) -> String {
    let status = entry.runs.last().map_or("", |run| &run.summary.status);
    match (&entry.failure, entry.gap) {
        (Some(failure), _) => format!("no: {failure}"),
        _ if entry.reached => "yes".to_owned(),
        (_, Some(gap)) => format!("no: {gap:.0e} above"),
        _ if status == "converged" => "no".to_owned(),
        _ => format!("no: {status}"),
    }
}

fn spread(entry: &Entry) -> String {
    let (fastest, slowest) = entry.spread();
    entry.seconds.map_or(NOTHING.to_owned(), |_| {
        format!("{} to {}", time(Some(fastest)), time(Some(slowest)))
    })
}

pub fn time(seconds: Option<f64>) -> String {
    match seconds {
        Some(seconds) if seconds < 1.0 => number(Some(1e3 * seconds), " ms"),
        _ => number(seconds, " s"),
    }
}

/// To three digits, or whole.
pub fn number(value: Option<f64>, unit: &str) -> String {
    match value {
        None => NOTHING.to_owned(),
        Some(0.0) => format!("0{unit}"),
        Some(value) => {
            let decimals = (2.0 - value.abs().log10().floor()).clamp(0.0, 6.0) as usize;
            format!("{value:.decimals$}{unit}")
        }
    }
}

pub fn markdown<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let line =
        |cells: [String; N]| format!("| {} |\n", cells.map(|cell| escape(&cell)).join(" | "));
    let rule = format!("{}|\n", "|---".repeat(N));
    [line(header.map(str::to_owned)), rule]
        .into_iter()
        .chain(rows.map(line))
        .collect()
}

/// Names of files and messages stay text.
fn escape(text: &str) -> String {
    let escaped = |character: char| match character {
        '\\' | '|' | '*' | '`' | '<' | '[' | '&' => format!("\\{character}"),
        _ if character.is_control() => " ".to_owned(),
        _ => character.to_string(),
    };
    text.chars().map(escaped).collect()
}
