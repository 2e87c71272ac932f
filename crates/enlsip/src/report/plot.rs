//! Plots as inline SVG. They carry classes and no colours, so that the style sheet can give them
//! a light and a dark look.

use maud::{Markup, html};

use super::axis::Axis;

const WIDTH: f64 = 440.0;
const HEIGHT: f64 = 220.0;
const TOP: f64 = 6.0;
const RIGHT: f64 = WIDTH - 8.0;
const BOTTOM: f64 = HEIGHT - 40.0;
/// The width of a digit in the widest common font, at the style sheet's size.
const DIGIT: f64 = 7.2;
/// The room between a label and what it names.
const GAP: f64 = 8.0;

/// A pair of values, not yet scaled.
pub type Point = (f64, f64);

/// Axes, and the marks drawn on them so far. A point with a NaN is left out.
pub struct Plot {
    x: Axis,
    y: Axis,
    left: f64,
    marks: Vec<Markup>,
    keys: Vec<(String, String)>,
}

impl Plot {
    pub fn new(x: Axis, y: Axis) -> Self {
        Self {
            left: widest_label(&y).max(4.0 * DIGIT) + GAP,
            x,
            y,
            marks: Vec::new(),
            keys: Vec::new(),
        }
    }

    /// A dot at each point. Many dots are drawn small and faint, so that their density shows.
    pub fn dots(&mut self, class: &str, points: impl IntoIterator<Item = Point>) {
        let places = points.into_iter().filter_map(|point| self.place(point));
        let dots: Vec<_> = places.map(|place| format!("M{place}h0")).collect();
        let size = match dots.len() {
            ..=60 => "few",
            61..=400 => "some",
            _ => "many",
        };
        // Strokes of one path do not darken each other, so neighbours go to different paths.
        let layers = dots.len().div_ceil(100);
        for layer in 0..layers {
            let path = dots.iter().skip(layer).step_by(layers).map(String::as_str);
            self.path(&format!("dots {size} {class}"), path.collect());
        }
    }

    /// A line through the points, broken where one is left out.
    pub fn line(&mut self, class: &str, points: impl IntoIterator<Item = Point>) {
        let (mut path, mut pen) = (String::new(), 'M');
        for place in points.into_iter().map(|point| self.place(point)) {
            path.extend(place.as_ref().map(|place| format!("{pen}{place}")));
            pen = if place.is_some() { 'L' } else { 'M' };
        }
        self.path(&format!("line {class}"), path);
    }

    /// The area between `low` and `high` along each `(x, low, high)`, broken where one is left out.
    pub fn band(&mut self, class: &str, spans: impl IntoIterator<Item = (f64, f64, f64)>) {
        let ends = |(x, low, high)| self.place((x, low)).zip(self.place((x, high)));
        let all: Vec<_> = spans.into_iter().map(ends).collect();
        let outline = |run: &[Option<(String, String)>]| {
            let ends = run.iter().flatten();
            let around = ends
                .clone()
                .map(|it| &*it.0)
                .chain(ends.rev().map(|it| &*it.1));
            format!("M{}z", Vec::from_iter(around).join(" "))
        };
        let runs = all.split(Option::is_none).filter(|run| !run.is_empty());
        self.path(&format!("boxes {class}"), runs.map(outline).collect());
    }

    /// An upright stroke for each `(x, low, high)`.
    pub fn spans(&mut self, class: &str, spans: impl IntoIterator<Item = (f64, f64, f64)>) {
        let stroke = |(x, low, high)| {
            let (from, to) = (self.place((x, low))?, self.place((x, high))?);
            (from != to).then(|| format!("M{from} {to}"))
        };
        let path = spans.into_iter().filter_map(stroke).collect();
        self.path(&format!("spans {class}"), path);
    }

    /// A rectangle between each two opposite corners.
    pub fn boxes(&mut self, class: &str, corners: impl IntoIterator<Item = (Point, Point)>) {
        let outline = |(a, b): (Point, Point)| {
            let corners = [a, (a.0, b.1), b, (b.0, a.1)].map(|corner| self.place(corner));
            let corners = corners.into_iter().collect::<Option<Vec<_>>>()?;
            Some(format!("M{}z", corners.join(" ")))
        };
        let path = corners.into_iter().filter_map(outline).collect();
        self.path(&format!("boxes {class}"), path);
    }

    /// Says in the legend what the marks of a class are.
    pub fn key(&mut self, class: &str, meaning: &str) {
        self.keys.push((class.to_owned(), meaning.to_owned()));
    }

    /// The plot under its caption. `across` names the horizontal axis.
    pub fn figure(self, caption: &str, across: &str) -> Markup {
        html! {
            figure {
                figcaption {
                    (caption)
                    @if self.y.is_logarithmic() { span.note { " · log scale" } }
                }
                svg viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } role="img"
                    aria-label={ (caption) ", by " (across) } {
                    (self.grid())
                    text.middle x=(tenths((self.left + RIGHT) / 2.0)) y=(HEIGHT - 5.0) { (across) }
                    @for mark in &self.marks { (mark) }
                }
                @if !self.keys.is_empty() {
                    p.legend { @for (class, meaning) in &self.keys {
                        span { i class=(class) {} (meaning) } " "
                    } }
                }
            }
        }
    }

    fn grid(&self) -> Markup {
        let needed = self.x.ticks.len() as f64 * (widest_label(&self.x) + GAP);
        let every = (needed / (RIGHT - self.left)).ceil().max(1.0) as usize;
        let left = tenths(self.left);
        html! {
            @for (place, label) in &self.y.ticks {
                @let y = Self::down(*place);
                path.grid d={ "M" (left) " " (y) "H" (RIGHT) } {}
                text.end x=(tenths(self.left - GAP)) y=(y) dy="4" { (label) }
            }
            path.axis d={ "M" (left) " " (BOTTOM) "H" (RIGHT) } {}
            @for (place, label) in self.x.ticks.iter().step_by(every) {
                @let x = self.across(*place);
                path.axis d={ "M" (x) " " (BOTTOM) "v4" } {}
                text.middle x=(tenths(x.min(WIDTH - width(label) / 2.0))) y=(BOTTOM + 17.0) {
                    (label)
                }
            }
        }
    }

    fn path(&mut self, class: &str, path: String) {
        if !path.is_empty() {
            self.marks.push(html! { path class=(class) d=(path) {} });
        }
    }

    /// A point's coordinates, as a path has them.
    fn place(&self, (x, y): Point) -> Option<String> {
        let (x, y) = (self.x.place(x)?, self.y.place(y)?);
        Some(format!("{} {}", self.across(x), Self::down(y)))
    }

    fn across(&self, place: f64) -> f64 {
        tenths(self.left + place * (RIGHT - self.left))
    }

    fn down(place: f64) -> f64 {
        tenths(BOTTOM - place * (BOTTOM - TOP))
    }
}

fn tenths(coordinate: f64) -> f64 {
    (coordinate * 10.0).round() / 10.0
}

fn width(label: &str) -> f64 {
    label.chars().count() as f64 * DIGIT
}

fn widest_label(axis: &Axis) -> f64 {
    let widths = axis.ticks.iter().map(|(_, label)| width(label));
    widths.fold(0.0, f64::max)
}
