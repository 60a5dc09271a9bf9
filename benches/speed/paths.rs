//! The path search.

use sanderling::Document;

use crate::harness::medians;
use crate::process::{on_workers, peak_memory, scratch, solve};

/// Millions of path records per second, with compilation counted in.
fn speed(document: &Document) -> f64 {
    document.work.path_records as f64 / document.work.seconds / 1e6
}

fn show(document: &Document) -> String {
    let (row, work) = (&document.results[0], &document.work);
    format!(
        "[{:.5e}, {:.5e}]; {} records; {:.2} s",
        row.lower.0, row.upper.0, work.path_records, work.seconds
    )
}

pub fn records_on_wide() {
    let (directory, question) = (scratch(), "wide.san --cutoff 1e-14 --max-time 3s");
    let on_one =
        |options: &str| speed(&solve(&directory, &format!("{question} --threads 1{options}")));
    let [with, without] = medians(5, || [on_one(""), on_one(" --without incremental")]);
    println!(
        "  {with:.1} M records/s; {without:.2} with whole death tests; ratio {:.0}",
        with / without
    );
    let [one, two] = on_workers(&directory, &format!("submit {question} --format json"), speed);
    println!("  one worker {one:.1} M records/s; two {two:.1}; ratio {:.2}", two / one);
}

pub fn each_optimisation() {
    let directory = scratch();
    for options in ["", " --without distance", " --without symmetry", " --without series"] {
        let document = solve(
            &directory,
            &format!("fly_by_wire.san --method paths --threads 1 --max-time 20s{options}"),
        );
        println!("  fly_by_wire{options}: {}", show(&document));
    }
}

pub fn whole_searches() {
    let directory = scratch();
    for options in ["--abs 5e-11", "--rel 0.01", "--rel 1e-4 --max-time 15s"] {
        let question = format!("wide.san --method paths --threads 2 {options}");
        let memory = peak_memory(&directory, &format!("run {question}")).unwrap_or(f64::NAN);
        println!("  wide {options}: {}; {memory:.0} MB", show(&solve(&directory, &question)));
    }
}
