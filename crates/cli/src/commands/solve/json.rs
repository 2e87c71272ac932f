//! The summary for programs. Floats read back to the same bits; NaN and infinity are `null`.

use enlsip::Status;
use enlsip_io::result::{ConstraintKind, Parameter, Record};
use serde::Serialize;
use serde_json::{Map, Value, json};
use signal_hook::low_level::signal_name;

use super::ending::{Ending, Parts};
use super::summary::active_names;
use crate::commands::input;
use crate::error::Error;
use crate::format::json_line;

pub fn summary(ending: &Ending, message: Option<&str>) -> Vec<u8> {
    let (record, clock, work) = (&ending.record, &ending.clock, ending.work);
    let inequalities = (record.constraints.iter()).filter(|it| it.kind != ConstraintKind::Equality);
    let parts = clock
        .parts()
        .map(|(name, seconds)| (name.to_owned(), json!(seconds)));
    let remedies = ending.remedies.iter().map(|it| {
        let counts = json!({ "tries": it.tries, "successes": it.successes });
        (it.name.to_owned(), counts)
    });
    let mut summary = json!({
        "status": record.status,
        "converged": ending.status == Status::Converged,
        "solver": record.solver,
        "method": record.method,
        "sum_of_squares": record.sum_of_squares,
        "max_violation": record.max_violation,
        "iterations": record.iterations,
        "evaluations": {
            "residuals": record.evaluations.residuals,
            "jacobians": record.evaluations.jacobians,
            "passes": record.evaluations.passes,
        },
        "rows": record.rows,
        "rows_skipped": record.rows_skipped,
        "certificate": record.certificate.map(|it| json!({
            "feasibility": it.feasibility,
            "stationarity": it.stationarity,
            "multiplier_signs": it.multiplier_signs,
            "complementarity": it.complementarity,
            "zero_residual": it.zero_residual,
        })),
        "active_inequalities": inequalities.flat_map(active_names).collect::<Vec<_>>(),
        "refactorisations": work.refactorisations,
        "updates": work.updates,
        "dense_steps": work.dense_steps,
        "qr_passes": work.qr_passes,
        "remedies": Map::from_iter(remedies),
        "ranks": ending.ranks,
        "threads": ending.threads,
        "per_rank": ending.usage,
        "seconds": { "read": clock.set_up.read, "solve": clock.solve(), "total": clock.total() },
        "timings": Map::from_iter(parts),
    });
    let code = record.exit_code;
    let conflicts = (ending.status == Status::Infeasible).then(|| ending.blamed.clone());
    for (name, value) in [
        ("message", message.map(Value::from)),
        ("conflicts", conflicts.map(Value::from)),
        ("parts", independent_parts(&ending.parts)),
        ("objective", record.objective.map(Value::from)),
        ("exit_code", code.map(Value::from)),
        (
            "exit_meaning",
            code.map(|code| enlsip_core::classic::meaning(code).into()),
        ),
        ("errors", record.errors.map(|it| it.name().into())),
        ("clusters", record.clusters.map(Value::from)),
        (
            "covariance",
            (record.covariance.as_ref()).map(|it| nested(&[it.size; 2], &it.values)),
        ),
        (
            "warnings",
            (!ending.doubts.is_empty()).then(|| json!(ending.doubts)),
        ),
        ("resumed_from_iteration", ending.resumed.map(Value::from)),
        (
            "degrees_of_freedom",
            record.degrees_of_freedom.map(Value::from),
        ),
        (
            "parameters",
            Some(by_parameter(record, |it| it.values.clone())),
        ),
    ] {
        value.into_iter().for_each(|value| summary[name] = value);
    }
    add_cause(
        &mut summary,
        ending.status,
        ending.signal,
        ending.failure.as_ref(),
    );
    input::add_labels(&mut summary, &record.dimensions, &ending.tables);
    if record.degrees_of_freedom.is_some() {
        let states = |it: &Parameter| it.states.iter().map(|&state| state as u8).collect();
        summary["standard_errors"] = by_parameter(record, |it| it.standard_errors.clone());
        summary["parameter_state"] = by_parameter(record, states);
    }
    for output in &record.outputs {
        for (name, values) in [
            ("predicted", &output.predicted),
            ("observed", &output.observed),
            ("standard_errors", &output.standard_errors),
        ] {
            if values.len() == output.predicted.len() {
                summary["outputs"][&output.name][name] = nested(&output.shape, values);
            }
        }
    }
    if !ending.skipped_outputs.is_empty() {
        summary["skipped_outputs"] = json!(ending.skipped_outputs);
    }
    json_line(&summary)
}

fn independent_parts(parts: &Parts) -> Option<Value> {
    let entry =
        |(name, status): &(String, Status)| json!({ "parameter": name, "status": status.name() });
    (parts.count > 1).then(|| {
        json!({
            "count": parts.count,
            "converged": parts.count - parts.unconverged,
            "unconverged": parts.listed.iter().map(entry).collect::<Vec<_>>(),
        })
    })
}

/// The summary of a run that has no point to report.
pub fn bare(
    status: Status,
    message: &str,
    signal: Option<i32>,
    failure: Option<&Error>,
) -> Vec<u8> {
    let mut summary = json!({ "status": status.name(), "converged": false, "message": message });
    add_cause(&mut summary, status, signal, failure);
    json_line(&summary)
}

/// Adds what stopped a run from outside.
fn add_cause(summary: &mut Value, status: Status, signal: Option<i32>, failure: Option<&Error>) {
    if let Some(name) = signal
        .and_then(signal_name)
        .filter(|_| status == Status::Interrupted)
    {
        summary["signal"] = name.into();
    }
    if let Some(failure) = failure {
        summary["failure"] = failure.to_string().into();
    }
}

fn by_parameter<T: Serialize>(record: &Record, list: impl Fn(&Parameter) -> Vec<T>) -> Value {
    let entry = |it: &Parameter| (it.name.clone(), nested(&it.shape, &list(it)));
    Value::Object(record.parameters.iter().map(entry).collect())
}

/// Row-major `values` as arrays within arrays.
fn nested<T: Serialize>(shape: &[usize], values: &[T]) -> Value {
    match *shape {
        [] => json!(values[0]),
        // However long its other axes are, an array without elements is short.
        _ if values.is_empty() => json!([]),
        [length, ref inner @ ..] => (values.chunks(values.len() / length))
            .map(|part| nested(inner, part))
            .collect(),
    }
}
