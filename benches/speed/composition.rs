//! The cost of an event as a replicated model grows.

use std::time::Instant;

use sanderling::{File, Job};

use crate::harness::{job, medians, on_one_thread, speed};

const CSMA: &str = include_str!("../../models/csma.san");

fn nanoseconds(job: &Job) -> f64 {
    1000.0 / speed(&on_one_thread(job))
}

fn csma(stations: u32, measure: &str) -> Job {
    let model = File::new("csma.san", format!("{CSMA}\nmeasure chosen = {measure}"));
    let mut job = job(model, &format!("stations={stations},load=0.5"), None);
    job.input.measures = vec!["chosen".into()];
    job
}

pub fn events_against_stations() {
    // By time 5 a thousand stations have done little but retry; by 20,000 the backlog is long gone.
    for measure in ["at(5, sum(station.queue))", "average(20000, sum(station.queue))"] {
        let jobs = [10, 1000].map(|stations| csma(stations, measure));
        let [few, many] = medians(3, || jobs.each_ref().map(nanoseconds));
        println!(
            "  {measure}: {few:.0} ns an event at 10 stations; {many:.0} at 1,000; ratio {:.2}",
            many / few
        );
    }
    let mut large = csma(100_000, "at(1e-5, sum(station.queue))");
    (large.settings.replications, large.settings.max_time) = (Some(1), None);
    let [time] = medians(3, || {
        let start = Instant::now();
        on_one_thread(&large);
        [start.elapsed().as_secs_f64()]
    });
    println!("  100,000 stations: {time:.2} s to the end of a first, short replication");
}

pub fn events_against_clocks() {
    let model = "param units = 10
        model Unit {
          place up = true
          activity fail: weibull(shape: 2, scale: 1) when up { up = false }
          activity mend: uniform(0, 0.2) when not up { up = true }
        }
        replicate unit[units] = Unit
        measure working = average(4e5 / units, count(unit.up))";
    let sizes = [100, 1000, 10_000, 100_000];
    let jobs = sizes
        .map(|units| job(File::new("units.san", model), &format!("units={units}"), None))
        .map(|mut job| {
            (job.settings.replications, job.settings.max_time) = (Some(8), None);
            job
        });
    let costs = medians(3, || jobs.each_ref().map(nanoseconds));
    for (units, cost) in sizes.into_iter().zip(costs) {
        let logarithm = libm::log(f64::from(units)) / libm::log(f64::from(sizes[0]));
        println!(
            "  {units} clocks: {cost:.0} ns an event; ratio {:.2}, where the logarithm's is {logarithm:.2}",
            cost / costs[0]
        );
    }
}
