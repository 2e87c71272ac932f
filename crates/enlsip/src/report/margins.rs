//! A block's errors along each of its loops: against time, by hour, and by meter.

use std::ops::Range;

use enlsip_data::numerals::{counted, whole};
use enlsip_data::time::DAY;
use enlsip_io::result::{Fit, Margin};
use maud::{Markup, html};

use super::axis::Axis;
use super::calendar;
use super::markup::Heading::{Numbers, Words};
use super::markup::{cell, excerpt, in_unit, name, number_cell, percent, quantity, table};
use super::plot::{Plot, Point};
use crate::fit::Mape;

/// The most points of a line. A longer one is drawn by the means of stretches.
const MOST_POINTS: usize = 400;
/// The rows of the table of the worst that are open, and the most in all.
const WORST: (usize, usize) = (5, 50);
/// The most loops of a block that are shown, beside that over the time.
const MOST_LOOPS: usize = 3;
const LONGEST_NAME: usize = 30;

/// Some rows, summed.
#[derive(Clone, Copy, Default)]
pub struct Sums {
    pub rows: f64,
    pub observed: f64,
    pub predicted: f64,
    pub squares: f64,
}

impl Sums {
    pub fn of<'a>(all: impl IntoIterator<Item = &'a [f64; 4]>) -> Self {
        let add = |a: [f64; 4], b: &[f64; 4]| std::array::from_fn(|k| a[k] + b[k]);
        let [rows, observed, predicted, squares] = all.into_iter().fold([0.0; 4], add);
        Self {
            rows,
            observed,
            predicted,
            squares,
        }
    }

    fn rmse(self) -> f64 {
        (self.squares / self.rows).sqrt()
    }

    fn bias(self) -> f64 {
        (self.observed - self.predicted) / self.rows
    }
}

/// The margin over the time. Without a time dimension it is the last one that has no labels.
pub fn sequence(fit: &Fit) -> Option<&Margin> {
    let unlabelled = || fit.margins.last().filter(|it| it.dimension.is_none());
    fit.margins.iter().find(|it| it.is_time).or_else(unlabelled)
}

/// The other margins.
pub fn others(fit: &Fit) -> impl Iterator<Item = &Margin> {
    let is_other = |&margin: &&Margin| !sequence(fit).is_some_and(|it| std::ptr::eq(it, margin));
    fit.margins
        .iter()
        .filter(move |it| is_other(it))
        .take(MOST_LOOPS)
}

/// The name of a margin's dimension, or else of its loop index.
pub fn subject(margin: &Margin) -> String {
    let dimension = margin.dimension.as_ref().map(|it| &it.name);
    excerpt(dimension.unwrap_or(&margin.index_name), LONGEST_NAME)
}

/// The first value of the loop index in a stretch.
fn index(margin: &Margin, stretch: usize) -> i64 {
    (margin.start).saturating_add((stretch as i64).saturating_mul(margin.stride as i64))
}

/// A stretch as people read it, such as `Meter=004711` or `m=17`.
pub fn label(margin: &Margin, stretch: usize) -> String {
    let describe = |index: i64| {
        let labelled = margin.dimension.as_ref().and_then(|it| it.describe(index));
        labelled.unwrap_or_else(|| format!("{}={index}", margin.index_name))
    };
    let (first, last) = (
        index(margin, stretch),
        index(margin, stretch + 1).saturating_sub(1),
    );
    match margin.stride {
        1 => describe(first),
        _ => format!("{} to {}", describe(first), describe(last)),
    }
}

/// The MAPE of the sums over all other loops.
pub fn mape_of_total(sequence: &Margin) -> Option<f64> {
    let mut mape = Mape::default();
    for &[_, observed, predicted, _] in &sequence.sums {
        mape.add(observed, observed - predicted);
    }
    Some(mape.mean()).filter(|it| sequence.stride == 1 && it.is_finite())
}

/// The totals against time: over the whole period and, if that is long, over its end.
pub fn against_time(fit: &Fit, sequence: &Margin, has_observed: bool) -> Vec<Markup> {
    let (count, clock) = (sequence.sums.len(), calendar::steps(sequence));
    let per_day = clock
        .as_ref()
        .filter(|_| count > 1)
        .map_or(1, |(clock, steps)| {
            let step = clock.times[steps.start + 1].saturating_sub(clock.times[steps.start]);
            (DAY / step.max(1)).max(1) as usize
        });
    let what = match (has_observed, fit.margins.len() > 1) {
        (true, true) => "Observed and predicted totals",
        (true, false) => "Observed and predicted",
        (false, true) => "Predicted total",
        (false, false) => "Predicted",
    };
    let what = in_unit(what, &fit.unit);
    let plot = |caption: String, stretches, width| {
        totals(sequence, &caption, stretches, width, has_observed)
    };
    if count <= MOST_POINTS {
        return Vec::from_iter((count > 1).then(|| plot(what, 0..count, 1)));
    }
    let mut width = count.div_ceil(MOST_POINTS);
    if count >= 14 * per_day {
        width = width.next_multiple_of(per_day);
    }
    let means = match clock.is_some() && width % per_day == 0 && per_day > 1 {
        true if width == per_day => "each day".to_owned(),
        true => counted(width / per_day, "day"),
        false => counted(width.saturating_mul(sequence.stride), "step"),
    };
    let last = if per_day > 1 {
        MOST_POINTS.min(7 * per_day)
    } else {
        MOST_POINTS / 2
    };
    vec![
        plot(format!("{what}: means over {means}"), 0..count, width),
        plot(
            format!("{what}: the end of the period"),
            count - last..count,
            1,
        ),
    ]
}

/// The totals of some `stretches`, each `width` of them drawn by their mean.
fn totals(
    margin: &Margin,
    caption: &str,
    stretches: Range<usize>,
    width: usize,
    has_observed: bool,
) -> Markup {
    let (mut observed, mut predicted): (Vec<Point>, Vec<Point>) = Default::default();
    for (number, all) in margin.sums[stretches.clone()].chunks(width).enumerate() {
        let steps = all.iter().filter(|it| it[0] > 0.0).count() as f64 * margin.stride as f64;
        let first = index(margin, stretches.start + number * width) as f64;
        let (x, sums) = (
            first + (all.len() as f64 * margin.stride as f64 - 1.0) / 2.0,
            Sums::of(all),
        );
        observed.push((
            x,
            if has_observed {
                sums.observed / steps
            } else {
                f64::NAN
            },
        ));
        predicted.push((x, sums.predicted / steps));
    }
    let (across, subject) = match calendar::steps(margin) {
        Some((clock, steps)) => {
            let shown = steps.start + stretches.start..steps.start + stretches.end;
            (calendar::axis(clock, shown), "local time".to_owned())
        }
        None => (
            Axis::linear(predicted.iter().map(|it| it.0)),
            subject(margin),
        ),
    };
    let values = observed.iter().chain(&predicted).map(|it| it.1);
    let mut plot = Plot::new(across, Axis::linear(values));
    plot.line("observed", observed);
    plot.line("", predicted);
    if has_observed {
        plot.key("observed", "observed");
        plot.key("", "predicted");
    }
    plot.figure(caption, &subject)
}

/// RMSE and bias by the hour of the day, if the steps are shorter than a day.
pub fn by_hour(fit: &Fit, sequence: &Margin) -> Option<Markup> {
    let (clock, steps) = calendar::steps(sequence)?;
    let mut hours = vec![Vec::new(); 24];
    steps
        .zip(&sequence.sums)
        .for_each(|(step, sums)| hours[clock.hour(step)].push(sums));
    let hours = Vec::from_iter((0..).map(f64::from).zip(hours.into_iter().map(Sums::of)));
    hours.iter().filter(|(_, sums)| sums.rows > 0.0).nth(2)?;
    let values = hours.iter().flat_map(|(_, it)| [0.0, it.rmse(), it.bias()]);
    let ticks = (0..24)
        .step_by(3)
        .map(|hour| (f64::from(hour), hour.to_string()));
    let mut plot = Plot::new(Axis::whole(0, 23).with_ticks(ticks), Axis::linear(values));
    plot.boxes(
        "bars",
        hours
            .iter()
            .map(|(at, it)| ((at - 0.4, 0.0), (at + 0.4, it.rmse()))),
    );
    plot.line("series-1", hours.iter().map(|(at, it)| (*at, it.bias())));
    plot.key("", "RMSE");
    plot.key("series-1", "bias");
    Some(plot.figure(&in_unit("Errors by the hour of the day", &fit.unit), "hour"))
}

/// The stretches that have rows, from the largest `key` down.
pub fn ranking(margin: &Margin, key: fn(Sums) -> f64) -> Vec<(usize, Sums)> {
    let all = margin.sums.iter().map(|it| Sums::of([it])).enumerate();
    let mut all = Vec::from_iter(all.filter(|(_, sums)| sums.rows > 0.0));
    all.sort_by(|a, b| key(b.1).total_cmp(&key(a.1)));
    all
}

/// The RMSE of every label, from the largest down, unless the table shows them all.
pub fn ranked(fit: &Fit, margin: &Margin) -> Option<Markup> {
    let all = Some(ranking(margin, Sums::rmse)).filter(|it| it.len() > WORST.0)?;
    let (count, points) = (all.len(), all.len().min(MOST_POINTS));
    let ranks = (0..points).map(|k| k * (count - 1) / (points - 1));
    let line = Vec::from_iter(ranks.map(|rank| ((rank + 1) as f64, all[rank].1.rmse())));
    let mut plot = Plot::new(
        Axis::whole(1, count),
        Axis::sizes(line.iter().map(|it| it.1)),
    );
    plot.dots(
        "",
        line.iter()
            .copied()
            .take(if count <= WORST.1 { count } else { 1 }),
    );
    plot.line("", line);
    let caption = in_unit(&format!("RMSE for each {}", subject(margin)), &fit.unit);
    Some(plot.figure(&caption, "rank, from the worst"))
}

/// A table of the labels that have the largest shares of the squared error.
pub fn worst(fit: &Fit, margin: &Margin) -> Markup {
    let (all, whole_block) = (ranking(margin, |it| it.squares), Sums::of(&margin.sums));
    let (subject, rmse) = (subject(margin), in_unit("RMSE", &fit.unit));
    let headings = [
        Words(&subject),
        Numbers(&rmse),
        Numbers("Share"),
        Numbers("CV(RMSE)"),
        Numbers("Bias"),
        Numbers("Rows"),
    ];
    let mut rows = all.iter().take(WORST.1).map(|&(stretch, sums)| {
        vec![
            name(&label(margin, stretch)),
            number_cell(sums.rmse(), 3),
            cell(percent(sums.squares / whole_block.squares)),
            cell(percent(sums.rmse() * sums.rows / sums.observed.abs())),
            number_cell(sums.bias(), 3),
            cell(whole(sums.rows as u64)),
        ]
    });
    html! {
        @if all.len() > 1 {
            div.worst {
                h4 { "The worst of " (whole(all.len())) ", by their share of the squared error" }
                (table(&headings, rows.by_ref().take(WORST.0)))
                @if all.len() > WORST.0 {
                    details { summary { "The next " (rows.len()) } (table(&headings, rows)) }
                }
            }
        }
    }
}

/// A sentence on the worst label of each margin.
pub fn culprits(fit: &Fit) -> Markup {
    html! {
        @for margin in others(fit) {
            @if let [(stretch, sums), _, ..] = ranking(margin, |it| it.squares)[..] {
                p {
                    "The worst is " (name(&label(margin, stretch))) ", with an RMSE of "
                    (quantity(sums.rmse(), &fit.unit)) " and "
                    (percent(sums.squares / Sums::of(&margin.sums).squares)) " of the squared error."
                }
            }
        }
    }
}
