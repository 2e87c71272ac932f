//! The blocks of residuals, of constraints and of outputs.

use super::item::{Item, choices};
use super::{Constraint, Loss, LossKind, Output, Residual, ResidualForm, Rows};
use crate::error::{Error, Result};
use crate::syntax::{Expr, ExprKind, Name, composed};
use crate::text::shortened;

const LOSSES: [(&str, Option<LossKind>); 4] = [
    ("huber", Some(LossKind::Huber)),
    ("soft_l1", Some(LossKind::SoftL1)),
    ("cauchy", Some(LossKind::Cauchy)),
    ("linear", None),
];

/// Reads every block of a section that may be absent. `read` also gets the block's number.
pub(super) fn each<T>(
    section: Option<Item<'_>>,
    read: fn(Item<'_>, usize) -> Result<T>,
) -> Result<Vec<T>> {
    let blocks = section.map(Item::elements).unwrap_or_default();
    (blocks.into_iter().enumerate())
        .map(|(number, block)| read(block, number))
        .collect()
}

pub(super) fn residual(block: Item<'_>, number: usize) -> Result<Residual> {
    let [
        name,
        ranges,
        filter,
        expr,
        observed,
        predicted,
        weight,
        loss_name,
        loss_scale,
        cluster,
    ] = block.fields([
        "name",
        "for",
        "if",
        "expr",
        "observed",
        "predicted",
        "weight",
        "loss",
        "loss_scale",
        "cluster",
    ])?;
    let rows = rows(block, number, [name, ranges, filter])?;
    let form = match (expr, observed, predicted) {
        (Some(expr), None, None) => ResidualForm::Direct(expr.formula()?),
        (None, Some(observed), Some(predicted)) => ResidualForm::Fit {
            observed: observed.formula()?,
            predicted: predicted.formula()?,
        },
        (Some(expr), ..) => return Err(expr.refuse("cannot go with `observed` or `predicted`")),
        (None, Some(observed), None) => {
            return Err(observed.refuse("needs a `predicted` in its block"));
        }
        (None, None, Some(predicted)) => {
            return Err(predicted.refuse("needs an `observed` in its block"));
        }
        (None, None, None) => {
            let message = "a residual block needs `expr`, or `observed` and `predicted`";
            return Err(Error::new(block.span, message));
        }
    };
    Ok(Residual {
        rows,
        form,
        weight: weight.map(Item::formula).transpose()?,
        loss: loss(loss_name, loss_scale)?,
        cluster: cluster.map(Item::formula).transpose()?,
    })
}

fn loss(name: Option<Item<'_>>, scale: Option<Item<'_>>) -> Result<Option<Loss>> {
    let Some(name) = name else {
        return scale.map_or(Ok(None), |scale| {
            Err(scale.refuse("needs a `loss` in its block"))
        });
    };
    let (word, span) = (name.string()?, name.span);
    let Some(&(_, kind)) = LOSSES.iter().find(|loss| loss.0 == word) else {
        let word = shortened(word);
        let known = choices(&word, &LOSSES.map(|loss| loss.0));
        return Err(Error::new(span, format!("unknown loss `{word}`{known}")));
    };
    let scale = scale.map(Item::formula).transpose()?.unwrap_or(Expr {
        kind: ExprKind::Number(1.0),
        span,
    });
    if matches!(scale.kind, ExprKind::Number(value) if value <= 0.0 || value.is_infinite()) {
        return Err(Error::new(
            scale.span,
            "`loss_scale` must be positive and finite",
        ));
    }
    Ok(kind.map(|kind| Loss { kind, scale, span }))
}

pub(super) fn constraint(block: Item<'_>, number: usize) -> Result<Constraint> {
    let [name, ranges, filter, expr] = block.fields(["name", "for", "if", "expr"])?;
    let expr = expr.ok_or_else(|| Error::new(block.span, "a constraint block needs `expr`"))?;
    Ok(Constraint {
        rows: rows(block, number, [name, ranges, filter])?,
        relation: expr.parser()?.relation()?,
    })
}

pub(super) fn output(block: Item<'_>, number: usize) -> Result<Output> {
    let [name, ranges, filter, observed, predicted] =
        block.fields(["name", "for", "if", "observed", "predicted"])?;
    let predicted =
        predicted.ok_or_else(|| Error::new(block.span, "an output needs `predicted`"))?;
    Ok(Output {
        rows: rows(block, number, [name, ranges, filter])?,
        predicted: predicted.formula()?,
        observed: observed.map(Item::formula).transpose()?,
    })
}

fn rows(
    block: Item<'_>,
    number: usize,
    [name, ranges, filter]: [Option<Item<'_>>; 3],
) -> Result<Rows> {
    let name = name.map(block_name).transpose()?.unwrap_or_else(|| Name {
        text: format!("{}_{number}", block.key),
        span: block.span,
    });
    Ok(Rows {
        name,
        loops: ranges.map_or(Ok(Vec::new()), |ranges| ranges.parser()?.ranges())?,
        filter: filter
            .map(|filter| filter.parser()?.formula())
            .transpose()?,
    })
}

/// A block's name becomes that of a link in the result file.
fn block_name(item: Item<'_>) -> Result<Name> {
    let text = item.string()?;
    let cause = if matches!(text.trim(), "" | "." | "..") {
        "cannot be empty, `.` or `..`"
    } else if text.contains(|character: char| character == '/' || character.is_control()) {
        "cannot hold `/` or a control character"
    } else {
        return composed(text, item.span);
    };
    Err(item.refuse(&format!(
        "{cause}, since it names a part of the result file"
    )))
}
