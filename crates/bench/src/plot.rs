//! The results as SVG plots.

use std::collections::BTreeSet;
use std::ops::Range;

use anyhow::Result;
use plotters::chart::{ChartBuilder, SeriesLabelPosition};
use plotters::prelude::{Circle, IntoDrawingArea, LineSeries, PathElement, SVGBackend};
use plotters::style::{Color, RGBColor, WHITE};

use crate::projection::Projection;
use crate::results::{Entry, Layout, Part, Section};

/// Okabe and Ito's, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
];
const GUIDE: RGBColor = RGBColor(170, 170, 170);
const GRID: RGBColor = RGBColor(230, 230, 230);
const FONT: &str = "sans-serif";

pub struct Chart {
    pub file: String,
    pub title: &'static str,
    x: Axis,
    y: Axis,
    lines: Vec<Line>,
    legend: SeriesLabelPosition,
}

struct Axis {
    name: &'static str,
    scale: Scale,
}

#[derive(Clone, Copy)]
enum Scale {
    /// With a tick at each power of this base.
    Logarithmic(f64),
    /// With a tick at each multiple of this step.
    Linear(f64),
}

struct Line {
    name: String,
    style: Style,
    points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Marked,
    Plain,
    Guide,
}

pub fn charts(section: &Section) -> Vec<Chart> {
    let mut charts = match section.part {
        Part::Workload => vec![
            growth(
                section,
                "time.svg",
                "Time against size",
                "seconds, whole process",
                |entry| entry.seconds,
            ),
            growth(
                section,
                "memory.svg",
                "Memory against size",
                "peak MiB",
                |entry| entry.peak_mib,
            ),
        ],
        Part::Scaling => vec![measured_speed_up(section, "speed-up.svg".to_owned())],
        Part::Model => {
            let name = section
                .subject
                .replace(|c: char| !c.is_ascii_alphanumeric(), "-");
            let end = &name[name.len().saturating_sub(100)..];
            vec![measured_speed_up(
                section,
                format!("speed-up-{}.svg", end.trim_matches('-')),
            )]
        }
        Part::Problems => vec![profile(section)],
        Part::Shapes => Vec::new(),
        Part::Projection => section.projection.iter().map(projected).collect(),
    };
    charts.retain(|chart| chart.lines.iter().any(|line| line.points.len() > 1));
    charts
}

fn growth(
    section: &Section,
    file: &str,
    title: &'static str,
    unit: &'static str,
    value: fn(&Entry) -> Option<f64>,
) -> Chart {
    let name = |entry: &Entry| {
        format!(
            "{}, {}",
            entry.solver,
            entry.case.split(' ').next().unwrap_or_default()
        )
    };
    let mut seen = BTreeSet::new();
    let line = |own: String| {
        let entries = section
            .entries
            .iter()
            .filter(|entry| name(entry) == own && value(entry).is_some());
        let remark = if entries.clone().all(|entry| entry.reached) {
            ""
        } else {
            " (stops short)"
        };
        Line {
            points: entries
                .filter_map(|entry| Some((entry.readings? as f64, value(entry)?)))
                .collect(),
            name: format!("{own}{remark}"),
            style: Style::Marked,
        }
    };
    Chart {
        file: file.to_owned(),
        title,
        x: Axis::logarithmic("readings", 10.0),
        y: Axis::logarithmic(unit, 10.0),
        lines: section
            .entries
            .iter()
            .map(name)
            .filter(|name| seen.insert(name.clone()))
            .map(line)
            .collect(),
        legend: SeriesLabelPosition::UpperLeft,
    }
}

fn measured_speed_up(section: &Section, file: String) -> Chart {
    let line = |name: &str, cores: fn(Layout) -> Option<usize>| {
        let point = |entry: &Entry| Some((cores(entry.layout?)? as f64, section.speed_up(entry)?));
        let points: Vec<_> = section.entries.iter().filter_map(point).collect();
        (points.len() > 1).then(|| Line {
            name: name.to_owned(),
            style: Style::Marked,
            points,
        })
    };
    let lines = [
        line("threads", |layout| {
            (layout.ranks == 1).then_some(layout.threads)
        }),
        line("ranks of one thread", |layout| {
            (layout.threads == 1).then_some(layout.ranks)
        }),
    ];
    speed_up(
        file,
        "Speed-up against threads and ranks",
        lines.into_iter().flatten().collect(),
    )
}

fn projected(projection: &Projection) -> Chart {
    let alone = projection.rehearsal.seconds_alone;
    let line = Line {
        name: "projected, ranks of one thread".to_owned(),
        style: Style::Plain,
        points: projection
            .estimates()
            .map(|each| (each.ranks as f64, alone / each.total()))
            .collect(),
    };
    speed_up(
        "projection.svg".to_owned(),
        "Projected speed-up (not measured)",
        vec![line],
    )
}

fn speed_up(file: String, title: &'static str, mut lines: Vec<Line>) -> Chart {
    let points = lines.iter().flat_map(|line| &line.points);
    let most = points.map(|&(cores, _)| cores).fold(1.0, f64::max);
    if most > 1.0 {
        lines.push(Line {
            name: "ideal".to_owned(),
            style: Style::Guide,
            points: vec![(1.0, 1.0), (most, most)],
        });
    }
    // A few cores are easier to read on even axes.
    let (across, up) = match most {
        ..=2.0 => (Scale::Linear(1.0), Scale::Linear(0.25)),
        ..=8.0 => (Scale::Linear(1.0), Scale::Linear(1.0)),
        _ => (Scale::Logarithmic(2.0), Scale::Logarithmic(2.0)),
    };
    Chart {
        file,
        title,
        x: Axis {
            name: "cores",
            scale: across,
        },
        y: Axis {
            name: "times as fast as one thread",
            scale: up,
        },
        lines,
        legend: SeriesLabelPosition::UpperLeft,
    }
}

/// Dolan and Moré's performance profile, over the problems that some solver solves.
fn profile(section: &Section) -> Chart {
    let best = |case: &[Entry]| {
        case.iter()
            .filter_map(Entry::seconds_to_optimum)
            .reduce(f64::min)
    };
    let cases: Vec<_> = section
        .cases()
        .filter_map(|case| Some((case, best(case)?)))
        .collect();
    let ratios = |solver: usize| -> Vec<f64> {
        let ratio =
            |(case, best): &(&[Entry], f64)| Some(case.get(solver)?.seconds_to_optimum()? / best);
        cases.iter().filter_map(ratio).collect()
    };
    let solvers = cases
        .first()
        .map_or(&[][..], |&(case, _)| case)
        .iter()
        .enumerate();
    let end = 2.0
        * solvers
            .clone()
            .flat_map(|(solver, _)| ratios(solver))
            .fold(1.0, f64::max);
    let line = |(solver, entry): (usize, &Entry)| Line {
        name: entry.solver.clone(),
        style: Style::Plain,
        points: staircase(ratios(solver), cases.len(), end),
    };
    Chart {
        file: "profile.svg".to_owned(),
        title: "Performance profile",
        x: Axis::logarithmic("time, as a multiple of the faster solver's", 2.0),
        y: Axis {
            name: "% of problems solved within it",
            scale: Scale::Linear(20.0),
        },
        lines: solvers.map(line).collect(),
        legend: SeriesLabelPosition::LowerRight,
    }
}

/// The corners of the percentage of `problems` whose ratio is at most x, from 1 to `end`.
fn staircase(mut ratios: Vec<f64>, problems: usize, end: f64) -> Vec<(f64, f64)> {
    ratios.sort_by(f64::total_cmp);
    let share = |count: usize| 100.0 * count as f64 / problems as f64;
    let wins = ratios.partition_point(|&ratio| ratio <= 1.0);
    let steps = ratios.iter().enumerate().skip(wins);
    let corners = steps.flat_map(|(k, &ratio)| [(ratio, share(k)), (ratio, share(k + 1))]);
    [(1.0, share(wins))]
        .into_iter()
        .chain(corners)
        .chain([(end, share(ratios.len()))])
        .collect()
}

impl Axis {
    fn logarithmic(name: &'static str, base: f64) -> Self {
        Self {
            name,
            scale: Scale::Logarithmic(base),
        }
    }

    /// Where a value lies on the axis.
    fn place(&self, value: f64) -> f64 {
        match self.scale {
            Scale::Logarithmic(base) => value.log(base),
            Scale::Linear(step) => value / step,
        }
    }

    /// The whole places that enclose the values, with a margin. The ticks are at whole places.
    fn span(&self, values: impl Iterator<Item = f64> + Clone) -> Range<f64> {
        let places = values.map(|value| self.place(value));
        let low = match self.scale {
            Scale::Logarithmic(_) => places.clone().fold(f64::MAX, f64::min).floor(),
            Scale::Linear(_) => 0.0,
        };
        let high = places.fold(low + 1.0, f64::max).ceil();
        let margin = 0.03 * (high - low);
        low - margin..high + margin
    }

    fn label(&self, place: f64) -> String {
        match self.scale {
            Scale::Logarithmic(base) => match base.powi(place.round() as i32) {
                value @ 1e6.. => format!("{}M", value / 1e6),
                value @ 1e4.. => format!("{}k", value / 1e3),
                value => value.to_string(),
            },
            Scale::Linear(step) => (step * place).to_string(),
        }
    }
}

impl Chart {
    pub fn svg(&self) -> Result<String> {
        let mut svg = String::new();
        self.draw(SVGBackend::with_string(&mut svg, (720, 460)))?;
        Ok(svg)
    }

    fn draw(&self, backend: SVGBackend<'_>) -> Result<()> {
        let area = backend.into_drawing_area();
        area.fill(&WHITE)?;
        let points = self.lines.iter().flat_map(|line| &line.points);
        let across = self.x.span(points.clone().map(|point| point.0));
        let up = self.y.span(points.map(|point| point.1));
        let mut chart = ChartBuilder::on(&area)
            .caption(self.title, (FONT, 22))
            .margin(14)
            .x_label_area_size(48)
            .y_label_area_size(64)
            .build_cartesian_2d(across.clone(), up.clone())?;
        let ticks = |span: &Range<f64>| (span.end.floor() - span.start.ceil()) as usize + 1;
        chart
            .configure_mesh()
            .x_labels(ticks(&across))
            .y_labels(ticks(&up))
            .max_light_lines(0)
            .bold_line_style(GRID)
            .x_desc(self.x.name)
            .y_desc(self.y.name)
            .x_label_formatter(&|&place| self.x.label(place))
            .y_label_formatter(&|&place| self.y.label(place))
            .label_style((FONT, 16))
            .draw()?;
        for (line, &colour) in self.lines.iter().zip(COLOURS.iter().cycle()) {
            let pen = if line.style == Style::Guide {
                GUIDE.stroke_width(1)
            } else {
                colour.stroke_width(2)
            };
            let points = line
                .points
                .iter()
                .map(|&(x, y)| (self.x.place(x), self.y.place(y)));
            chart
                .draw_series(LineSeries::new(points.clone(), pen))?
                .label(&line.name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], pen));
            if line.style == Style::Marked {
                chart.draw_series(points.map(|point| Circle::new(point, 4, colour.filled())))?;
            }
        }
        chart
            .configure_series_labels()
            .position(self.legend.clone())
            .background_style(WHITE.mix(0.85))
            .label_font((FONT, 16))
            .draw()?;
        Ok(area.present()?)
    }
}

#[cfg(test)]
mod tests {
    use super::staircase;

    #[test]
    fn a_profile_starts_at_the_wins_and_ends_at_the_share_solved() {
        let corners = [(1.0, 50.0), (3.0, 50.0), (3.0, 75.0), (8.0, 75.0)];
        assert_eq!(staircase(vec![3.0, 1.0, 1.0], 4, 8.0), corners);
        assert_eq!(staircase(Vec::new(), 4, 8.0), [(1.0, 0.0), (8.0, 0.0)]);
    }
}
