//! Sweeps.

use tempfile::TempDir;

use crate::harness::medians;
use crate::process::{peak_memory, scratch, solve};

/// The sweep of Gaonkar and Sanders' Table 2. Each factor makes it four times as large.
const FACTORS: [&str; 6] = [
    "proc1=5:x10:5000",
    "proc2=7:x10:7000",
    "memory=10:x10:10000",
    "switch=20:x10:20000",
    "front=50:x10:50000",
    "database=100:x10:100000",
];

fn info_service(factors: usize, options: &str) -> String {
    format!("info_service.san --sweep {} {options}", FACTORS[..factors].join(" --sweep "))
}

fn seconds(directory: &TempDir, question: &str, mode: &str) -> f64 {
    solve(directory, &format!("{question} --method simulate --threads 1{mode}")).work.seconds
}

const MODES: [&str; 2] = [" --sweep-mode simultaneous", " --sweep-mode separate"];

pub fn one_clock_against_many() {
    let directory = scratch();
    for (factors, horizon, replications) in
        [(4, 0.1, "1e5"), (5, 0.1, "1e5"), (6, 0.1, "1e5"), (4, 10.0, "5e3")]
    {
        let options = format!("--set horizon={horizon} --replications {replications}");
        let question = info_service(factors, &options);
        let [together, apart] = MODES.map(|mode| seconds(&directory, &question, mode));
        println!(
            "  {} configurations, {options}: {together:.2} s on one clock; {apart:.2} s apart; ratio {:.1}",
            1 << (2 * factors),
            apart / together
        );
    }
}

pub fn the_default_mode() {
    let directory = scratch();
    let queue = |options: &str| format!("two_server.san {options}");
    for question in [
        info_service(1, "--replications 3e6"),
        info_service(1, "--set horizon=10 --replications 1e5"),
        info_service(3, "--set horizon=10 --replications 1e4"),
        queue("--sweep slow=1,2 --measure lost_by_10 --replications 5e5"),
        queue("--sweep slow=1:8 --measure lost_by_10 --replications 2e5"),
        queue("--sweep slow=1:4 --sweep b_slow=1:4 --measure lost_by_10 --replications 1e5"),
        queue("--sweep slow=1:8 --sweep b_slow=1:8 --measure lost_by_10 --replications 5e4"),
        queue("--sweep slow=1:4 --measure jobs --rel 0.002"),
        queue("--sweep slow=1:8 --sweep b_slow=1:8 --measure jobs"),
    ] {
        let [together, apart, chosen] = medians(3, || {
            [MODES[0], MODES[1], ""].map(|mode| seconds(&directory, &question, mode))
        });
        println!(
            "  {question}: {together:.2} s on one clock; {apart:.2} s apart; {chosen:.2} s by default; ratio {:.2}",
            chosen / together.min(apart)
        );
    }
}

pub fn memory_of_a_large_design() {
    let line = "run info_service.san --sweep proc1=1:400 --sweep proc2=1:250 --replications 1e4";
    for format in ["json", "csv", "table"] {
        match peak_memory(&scratch(), &format!("{line} --format {format}")) {
            Some(peak) => println!("  100,000 configurations as {format}: {peak:.0} MB"),
            None => println!("  skipped: this system has no /proc"),
        }
    }
}
