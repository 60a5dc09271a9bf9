//! How often nominal 95% intervals hold the true value, under the default stopping rule. Prints the
//! table of `docs/statistics.md`.
//!
//! `SEEDS` sets the number of seeds, 1,000 by default. Arguments pick cases by a part of their name.
//! `QVBS` may name a directory that has cluster.prism and tandem.prism.

mod cases;
mod rare;
mod study;

use std::process::ExitCode;

use sanderling::Guarantee;

/// The least coverage of an asymptotic interval, and of one for a rare event.
const ASYMPTOTIC: (f64, f64) = (0.93, 0.92);

fn main() -> ExitCode {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let seeds =
        std::env::var("SEEDS").map_or(1000, |text| text.parse().expect("SEEDS is a number"));
    let mut shortfalls = 0;
    for case in cases::all()
        .iter()
        .filter(|case| wanted.is_empty() || wanted.iter().any(|part| case.name.contains(part)))
    {
        for line in study::measure(case, seeds) {
            let cells = line.outcomes.iter().map(|outcome| {
                let falls_short = match line.guarantee {
                    Guarantee::Asymptotic if case.method == "rare" => {
                        outcome.coverage() < ASYMPTOTIC.1
                    }
                    Guarantee::Asymptotic => outcome.coverage() < ASYMPTOTIC.0,
                    _ => outcome.is_significantly_below(0.95),
                };
                shortfalls += usize::from(falls_short || outcome.incomplete > 0);
                let incomplete = if outcome.incomplete > 0 {
                    format!(" ({} stopped early)", outcome.incomplete)
                } else {
                    String::new()
                };
                format!(
                    "{:.1}{}{incomplete}",
                    100.0 * outcome.coverage(),
                    if falls_short { " (short)" } else { "" }
                )
            });
            println!(
                "| {} | {} | {} | {} |",
                case.name,
                line.statistic,
                line.guarantee,
                cells.collect::<Vec<_>>().join(" | ")
            );
        }
    }
    if shortfalls == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
