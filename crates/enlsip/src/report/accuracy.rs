//! The figures that a report opens with.

use enlsip_data::numerals::counted;
use enlsip_io::result::Fit;
use maud::{Markup, html};

use super::margins;
use super::markup::{name, percent, quantity};

/// A label, its value, and a remark that may be empty.
pub type Figure = (&'static str, String, String);

/// The `figures` of the block `block`, with a `note` beside its name and more `below` them.
pub fn card_of(block: &str, note: &str, figures: &[Figure], below: &Markup) -> Markup {
    html! {
        div.card {
            h3 { (name(block)) span.note { (note) } }
            dl.figures { @for (label, value, remark) in figures {
                div {
                    dt { (label) }
                    dd { (value) }
                    @if !remark.is_empty() { dd.note { (remark) } }
                }
            } }
            (below)
        }
    }
}

/// A bias with its unit, rounded at the place of the RMSE's third digit.
pub fn bias(bias: f64, rmse: f64, unit: &str) -> String {
    let place = 10_f64.powf(rmse.log10().floor() - 2.0);
    let rounded = (bias / place).round() * place;
    quantity(if rounded.is_finite() { rounded } else { bias }, unit)
}

/// The accuracy of one block.
pub fn card(fit: &Fit) -> Markup {
    let mape = margins::sequence(fit).and_then(margins::mape_of_total);
    let mape_label = if fit.margins.len() > 1 {
        "MAPE of the total"
    } else {
        "MAPE"
    };
    let figures = [
        Some(("RMSE", quantity(fit.rmse, &fit.unit))),
        fit.mean
            .map(|mean| ("CV(RMSE)", percent(fit.rmse / mean.abs()))),
        Some(("Bias", bias(fit.bias, fit.rmse, &fit.unit))),
        mape.map(|mape| (mape_label, percent(mape))),
    ];
    let figures = figures
        .into_iter()
        .flatten()
        .map(|(label, value)| (label, value, String::new()));
    let rows = counted(fit.rows, "row");
    let note = match fit.mean {
        Some(_) => format!("over all {rows} that have both values"),
        None => format!("over {rows}: the release that wrote this file sampled large blocks"),
    };
    card_of(
        &fit.name,
        &note,
        &Vec::from_iter(figures),
        &margins::culprits(fit),
    )
}
