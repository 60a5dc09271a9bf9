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

fn table(document: &Document) -> String {
    let cells = |row: &ResultRow| {
        let estimate = row.estimate.map_or(row.lower.0, |estimate| estimate.0);
        let [estimate, lower, upper] = digits::interval(estimate, row.lower.0, row.upper.0);
        [
            row.measure.clone(),
            optional(row.time.map(digits::shortest)),
            optional(row.answer),
            if row.estimate.is_some() { estimate } else { "none".into() },
            format!("[{lower}, {upper}]"),
            row.guarantee.to_string(),
            row.method.clone(),
            digits::grouped(row.samples),
        ]
    };
    let rows: Vec<_> = document.results.iter().map(cells).collect();
    let confidence = document.results.first().map_or(0.0, |row| 100.0 * row.confidence);
    let interval = format!(
        "{}% interval",
        format!("{confidence:.13}").trim_end_matches('0').trim_end_matches('.')
    );
    let header =
        ["measure", "time", "answer", "estimate", &interval, "guarantee", "method", "samples"];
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
    let number = |value: f64| Value::Real(value + 0.0).to_string();
    let cells = |row: &ResultRow| {
        [
            csv_text(&row.measure),
            optional(row.time.map(number)),
            row.statistic.clone(),
            row.method.clone(),
            optional(row.estimate.map(|estimate| number(estimate.0))),
            number(row.lower.0),
            number(row.upper.0),
            row.guarantee.to_string(),
            number(row.confidence),
            row.samples.to_string(),
            optional(row.answer),
        ]
    };
    let header = [
        "measure",
        "time",
        "statistic",
        "method",
        "estimate",
        "lower",
        "upper",
        "guarantee",
        "confidence",
        "samples",
        "answer",
    ];
    grid::csv(header, document.results.iter().map(cells))
}
