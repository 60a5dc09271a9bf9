//! The time and the memory of each engine at a usual size, and at ten times that.

use sanderling::Document;

use crate::process::{peak_memory, scratch};

/// The arguments, in which the size takes the place of `#`, and the usual size.
const CASES: [(&str, u32); 9] = [
    ("info_service.san --method simulate --set units=#,horizon=10 --replications 2e4", 4),
    ("csma.san --method simulate --set stations=# --measure queue", 100),
    (
        "info_service.san --method simulate --sweep proc1=1:1:20 --sweep proc2=1:1:# --replications 1e5",
        20,
    ),
    ("two_server.san --method numeric --set b_slow=#,b_fast=200,arrival=3.8 --measure jobs", 200),
    ("wide.san --method paths --set groups=#,mission=0.25 --rel 0.1", 250),
    ("wide.san --method path-sampling --set groups=# --rel 0.1", 250),
    ("plant.san --method rare --set groups=# --measure unreliability --rel 0.1", 40),
    ("info_service.san --method components --set units=# --measure available --abs 1e-5", 4),
    ("info_service.san --method component-bounds --set units=# --measure available --abs 1e-2", 4),
];

pub fn each_engine() {
    let directory = scratch();
    for (arguments, usual) in CASES {
        let [(seconds, megabytes, _), (longer, more, status)] = [usual, 10 * usual].map(|size| {
            let arguments = arguments.replace('#', &size.to_string());
            let line =
                format!("run {arguments} --threads 1 --seed 1 --max-time 60s --output out.json");
            let megabytes = peak_memory(&directory, &line).unwrap_or(f64::NAN);
            let output = directory.path().join("out.json");
            let document: Document =
                serde_json::from_slice(&std::fs::read(&output).expect(&line)).unwrap();
            std::fs::remove_file(output).unwrap();
            (document.work.seconds, megabytes, document.status)
        });
        println!(
            "  {arguments}, from {usual}: {longer:.2} s, {:.1} times; {more:.0} MB, {:.1} times; {status:?}",
            longer / seconds,
            more / megabytes
        );
    }
}
