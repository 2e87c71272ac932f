//! The constraints and bounds that shape the answer, and what each costs.
//!
//! The multipliers λ are those of ½‖r‖², with Jᵀr = Σ λ·∇c. If a constraint's value c has to be −δ
//! in place of 0, then ‖r‖² falls by 2λδ to first order. A bound's value is x less the bound.

use crate::ParameterState;
use enlsip_io::result::{ConstraintBlock, ConstraintKind, Parameter, Record};
use maud::{Markup, html};

use super::markup::Heading::{Numbers, Words};
use super::markup::{cell, long_table, name, number, number_cell};
use super::verdict::has_converged;
use enlsip_data::numerals::whole;

/// The rows of each table that are open, and the most in all.
const LISTED: (usize, usize) = (10, 500);
/// The violation that the classic method's check allows. Below it a constraint counts as met,
/// unless the point is infeasible and has no violation much larger.
const MET: f64 = 1e-6;

/// A constraint or a bound.
struct Limit {
    name: String,
    multiplier: f64,
    violation: f64,
    /// The change that lets the fit improve.
    remedy: &'static str,
}

impl Limit {
    fn of((block, element): (&ConstraintBlock, usize)) -> Self {
        let multiplier = block.multipliers[element];
        let remedy = match is_equality(block) {
            false => "loosen it",
            true if multiplier > 0.0 => "lower its right side",
            true => "raise its right side",
        };
        Self {
            name: block.name_of(element),
            multiplier,
            violation: violation(block, element),
            remedy,
        }
    }

    /// The bound that holds an element, or that it violates.
    fn bound(parameter: &Parameter, element: usize) -> Option<Self> {
        let known = |list: &[f64]| list.get(element).copied();
        let value = parameter.values[element];
        let lower = known(&parameter.lower).unwrap_or(f64::NEG_INFINITY);
        let upper = known(&parameter.upper).unwrap_or(f64::INFINITY);
        let multiplier = known(&parameter.bound_multipliers).unwrap_or(f64::NAN);
        let (relation, bound, remedy) = match parameter.states.get(element) {
            Some(ParameterState::Fixed) if multiplier > 0.0 => ("=", lower, "lower it"),
            Some(ParameterState::Fixed) => ("=", upper, "raise it"),
            state if state == Some(&ParameterState::AtLower) || value < lower => {
                ("≥", lower, "lower it")
            }
            state if state == Some(&ParameterState::AtUpper) || value > upper => {
                ("≤", upper, "raise it")
            }
            _ => return None,
        };
        Some(Self {
            name: format!(
                "{} {relation} {}",
                parameter.name_of(element),
                number(bound, 6)
            ),
            multiplier,
            violation: (lower - value).max(value - upper),
            remedy,
        })
    }

    /// The reduction in the sum of squares for each unit of the remedy.
    fn gain(&self) -> f64 {
        2.0 * self.multiplier.abs()
    }
}

pub fn section(record: &Record) -> Markup {
    let equalities = constraints(record).filter(|(block, _)| is_equality(block));
    let inequalities = constraints(record).filter(|(block, _)| !is_equality(block));
    let active = inequalities
        .clone()
        .filter(|&(block, element)| block.active[element]);
    let groups: [(_, Vec<_>, _); 3] = [
        (
            "Active inequalities",
            active.map(Limit::of).collect(),
            Some(inequalities.count()),
        ),
        ("Active bounds", bounds(record).collect(), None),
        ("Equalities", equalities.map(Limit::of).collect(), None),
    ];
    let minimised = if record.objective.is_some() {
        "robust objective"
    } else {
        "sum of squares"
    };
    html! {
        (violated(record))
        @if groups.iter().all(|(_, limits, _)| limits.is_empty()) {
            p { "No constraint or bound is active." }
        } @else if has_converged(record) {
            p {
                "The gain is how far the " (minimised) " falls for each unit that a limit \
                 moves: twice its multiplier. It holds for small moves."
            }
        } @else {
            p { "What relaxing a limit would gain is known only at a minimum." }
        }
        @for (heading, limits, of) in groups {
            @if !limits.is_empty() {
                h3 {
                    (heading)
                    span.note { (whole(limits.len())) @if let Some(of) = of { " of " (whole(of)) } }
                }
                @if has_converged(record) { (gains(limits)) } @else { (names(&limits)) }
            }
        }
    }
}

/// Each constraint, as its block and its place there.
fn constraints(record: &Record) -> impl Iterator<Item = (&ConstraintBlock, usize)> + Clone {
    let blocks = record.constraints.iter();
    blocks.flat_map(|block| (0..block.values.len()).map(move |element| (block, element)))
}

fn is_equality(block: &ConstraintBlock) -> bool {
    block.kind == ConstraintKind::Equality
}

fn violation(block: &ConstraintBlock, element: usize) -> f64 {
    match block.values[element] {
        value if is_equality(block) => value.abs(),
        value => -value,
    }
}

fn bounds(record: &Record) -> impl Iterator<Item = Limit> {
    record.parameters.iter().flat_map(|parameter| {
        (0..parameter.values.len()).filter_map(|element| Limit::bound(parameter, element))
    })
}

fn violated(record: &Record) -> Markup {
    if has_converged(record) {
        return Markup::default();
    }
    let is_infeasible = record.status == crate::Status::Infeasible.name();
    let floor = if is_infeasible {
        MET * record.max_violation.min(1.0)
    } else {
        MET
    };
    let constraints = constraints(record)
        .filter(|&(block, element)| violation(block, element) > floor)
        .map(Limit::of);
    let mut limits: Vec<_> = constraints
        .chain(bounds(record).filter(|it| it.violation > floor))
        .collect();
    limits.sort_by(|a, b| b.violation.total_cmp(&a.violation));
    let rows = limits
        .iter()
        .map(|it| vec![name(&it.name), number_cell(it.violation, 4)]);
    html! {
        @if !limits.is_empty() {
            h3 { "Violated" span.note { (whole(limits.len())) } }
            (long_table(&[Words("Limit"), Numbers("Violated by")], rows, limits.len(), LISTED))
        }
    }
}

fn gains(mut limits: Vec<Limit>) -> Markup {
    // `max` ranks an unknown gain with those of 0.
    let rank = |limit: &Limit| limit.gain().max(0.0);
    limits.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
    let largest = limits.first().map_or(0.0, rank);
    let row = |limit: &Limit| {
        let share = rank(limit) / largest;
        vec![
            name(&limit.name),
            number_cell(limit.multiplier, 4),
            cell(if share > 0.0 { limit.remedy } else { "–" }),
            number_cell(limit.gain(), 4),
            html! {
                @if share > 0.0 { span.bar style={ "width:" ((100.0 * share).round()) "%" } {} }
            },
        ]
    };
    let headings = [
        Words("Limit"),
        Numbers("Multiplier"),
        Words("To gain"),
        Numbers("Gain per unit"),
        Words(""),
    ];
    html! { div.gains { (long_table(&headings, limits.iter().map(row), limits.len(), LISTED)) } }
}

fn names(limits: &[Limit]) -> Markup {
    let rows = limits.iter().map(|limit| vec![name(&limit.name)]);
    long_table(&[Words("Limit")], rows, limits.len(), LISTED)
}
