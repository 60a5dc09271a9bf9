//! The time to a given width, for both component methods and for simulation.

use std::time::Duration;

use sanderling::{File, Job, Precision, Settings, Status};

use crate::harness::{job, on_one_thread};

/// After this a run is stopped. The time of a sampler then follows from the width that it has reached.
const PATIENCE: Duration = Duration::from_secs(80);

fn seconds(job: &Job, method: &str, half_width: f64) -> String {
    let precision = Precision::new(None, Some(half_width)).unwrap();
    let max_time = Some(match method {
        "simulate" => PATIENCE / 40,
        "components" => PATIENCE / 4,
        _ => PATIENCE,
    });
    let settings = Settings { method: method.into(), precision, max_time, ..Settings::new(1) };
    let document = on_one_thread(&Job { settings, ..job.clone() });
    let (row, took) = (&document.results[0], document.work.seconds);
    let excess = (row.upper.0 - row.lower.0) / 2.0 / half_width;
    match document.status {
        Status::Complete => format!("{took:.3}"),
        _ if method == "component-bounds" => format!("{excess:.1} times too wide after {took:.0}"),
        _ if row.estimate == Some(sanderling::Number(1.0)) => {
            format!("at least {:.0e}", took * excess)
        }
        _ => format!("about {:.0e}", took * excess * excess),
    }
}

pub fn time_to_a_width() {
    let service = File::new("info_service.san", include_str!("../../models/info_service.san"));
    let redundant =
        File::new("redundant.san", include_str!("../../models/info_service_redundant.san"));
    for (model, constants, half_width) in [
        (&service, "horizon=0.1", 1e-2),
        (&service, "horizon=0.1", 1e-5),
        (&service, "horizon=10", 1e-3),
        (&redundant, "repair=true", 1e-8),
        (&redundant, "repair=false", 1e-8),
        (&redundant, "repair=true,horizon=1", 1e-9),
        (&redundant, "repair=false,horizon=1", 1e-9),
    ] {
        let mut job = job(model.clone(), constants, None);
        job.input.measures.push("available".into());
        let all = ["components", "component-bounds", "simulate"]
            .map(|method| format!("{method} {}", seconds(&job, method, half_width)));
        println!("  {} {constants} to ±{half_width:e}, in seconds: {}", model.name, all.join("; "));
    }
}
