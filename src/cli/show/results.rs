//! The results of a run.

use sanderling::{Document, ResultRow, Status};
use sanderling_model::Value;

use super::digits;
use super::grid::{self, csv_text, optional};
use crate::cli::args::Format;

pub(in crate::cli) fn results(document: &Document, format: Format) -> String {
    match format {
        Format::Table => table(document),
        Format::Json => grid::json(document),
        Format::Csv => csv(document),
    }
}

fn number(value: f64) -> String {
    Value::Real(value + 0.0).to_string()
}

/// The statistic with its arguments. A bin shows which of its ends it holds.
fn statistic(row: &ResultRow, next: Option<&ResultRow>) -> String {
    let (Some(from), Some(to)) = (row.from, row.to) else {
        return format!("{} {}", row.statistic, optional(row.percent.map(number)))
            .trim_end()
            .into();
    };
    let is_last = row.statistic == "within"
        || next.is_some_and(|next| {
            next.from == row.to && next.to.is_some_and(|end| end.0.is_infinite())
        });
    match (digits::shortest(from.0), digits::shortest(to.0)) {
        (low, high) if is_last => format!("in [{low}, {high}]"),
        (_, high) if from.0.is_infinite() => format!("below {high}"),
        (low, _) if to.0.is_infinite() => format!("above {low}"),
        (low, high) => format!("in [{low}, {high})"),
    }
}

fn percentage(confidence: f64) -> String {
    format!(
        "{}%",
        format!("{:.13}", 100.0 * confidence).trim_end_matches('0').trim_end_matches('.')
    )
}

fn table(document: &Document) -> String {
    let results = &document.results;
    let only_means = results.iter().all(|row| row.statistic == "mean");
    let common = results
        .first()
        .map(|row| row.confidence)
        .filter(|&first| results.iter().all(|row| row.confidence == first));
    let cells = |(index, row): (usize, &ResultRow)| {
        let estimate = row.estimate.map_or(row.lower.0, |estimate| estimate.0);
        let [estimate, lower, upper] = digits::interval(estimate, row.lower.0, row.upper.0);
        [
            row.measure.clone(),
            optional(row.time.map(digits::shortest)),
            optional((!only_means).then(|| statistic(row, results.get(index + 1)))),
            optional(row.answer),
            if row.estimate.is_some() { estimate } else { "none".into() },
            format!("[{lower}, {upper}]"),
            optional(common.is_none().then(|| percentage(row.confidence))),
            row.guarantee.to_string(),
            row.method.clone(),
            digits::grouped(row.samples),
            optional(row.warm_up.map(digits::rough)),
            optional(row.batch_length.map(digits::rough)),
        ]
    };
    let rows: Vec<_> = results.iter().enumerate().map(cells).collect();
    let interval = common
        .map_or("interval".into(), |confidence| format!("{} interval", percentage(confidence)));
    let header = [
        "measure",
        "time",
        "statistic",
        "answer",
        "estimate",
        &interval,
        "confidence",
        "guarantee",
        "method",
        "samples",
        "warm-up",
        "batch",
    ];
    let ending = match document.status {
        Status::Complete => "",
        Status::Limit => "Stopped early. ",
        Status::Cancelled => "Cancelled. ",
    };
    let (events, took) =
        (digits::grouped(document.work.events), digits::seconds(document.work.seconds));
    format!(
        "{}\n{ending}{events} events in {took}, seed {}\n",
        grid::table(header, &rows),
        document.seed
    )
}

fn csv(document: &Document) -> String {
    let cells = |row: &ResultRow| {
        [
            csv_text(&row.measure),
            optional(row.time.map(number)),
            row.statistic.clone(),
            optional(row.percent.map(number)),
            optional(row.from.map(|end| number(end.0))),
            optional(row.to.map(|end| number(end.0))),
            row.method.clone(),
            optional(row.estimate.map(|estimate| number(estimate.0))),
            number(row.lower.0),
            number(row.upper.0),
            row.guarantee.to_string(),
            number(row.confidence),
            row.samples.to_string(),
            optional(row.answer),
            optional(row.estimator.as_ref()),
            optional(row.warm_up.map(number)),
            optional(row.batch_length.map(number)),
        ]
    };
    let header = [
        "measure",
        "time",
        "statistic",
        "percent",
        "from",
        "to",
        "method",
        "estimate",
        "lower",
        "upper",
        "guarantee",
        "confidence",
        "samples",
        "answer",
        "estimator",
        "warm_up",
        "batch_length",
    ];
    grid::csv(header, document.results.iter().map(cells))
}
