//! What the sections have in common.

use std::time::Duration;

use sanderling::{Document, File, Input, Job, Settings};

/// Two queues in series. The first has a second phase of service for one job in ten.
pub const TANDEM: &str = "ctmc
const int size = 31;
module line
  first : [0..size];
  slow : bool;
  second : [0..size];
  [] first < size -> 4*size : (first' = first+1);
  [] first > 0 & !slow & second < size -> 1.8 : (first' = first-1) & (second' = second+1);
  [] first > 0 & !slow -> 0.2 : (slow' = true);
  [] first > 0 & slow & second < size -> 2 : (first' = first-1) & (second' = second+1) & (slow' = false);
  [] second > 0 -> 4 : (second' = second-1);
endmodule
rewards true : first + second; endrewards";

/// A job that keeps going for a second and a half.
pub fn job(model: File, bindings: &str, property: Option<&str>) -> Job {
    let input =
        Input { properties: property.into_iter().map(Into::into).collect(), ..Input::new(model) };
    let bindings = bindings.split(',').filter_map(|pair| pair.split_once('='));
    let settings = Settings {
        method: "simulate".into(),
        replications: Some(1 << 50),
        max_time: Some(Duration::from_millis(1500)),
        ..Settings::new(1)
    };
    Job {
        input,
        bindings: bindings.map(|(name, value)| (name.into(), value.into())).collect(),
        settings,
    }
}

pub fn on_one_thread(job: &Job) -> Document {
    sanderling::run(job.clone(), 1).unwrap_or_else(|failure| panic!("{failure}"))
}

/// Millions of events per second, with compilation counted in.
pub fn speed(document: &Document) -> f64 {
    document.work.events as f64 / document.work.seconds / 1e6
}

/// The median of each figure over `rounds` measurements. Figures that are compared are measured in
/// turn, so that a busy moment of the machine hits them alike.
pub fn medians<const N: usize>(rounds: usize, mut measure: impl FnMut() -> [f64; N]) -> [f64; N] {
    let all: Vec<[f64; N]> = (0..rounds).map(|_| measure()).collect();
    std::array::from_fn(|index| {
        let mut figures: Vec<f64> = all.iter().map(|round| round[index]).collect();
        figures.sort_by(f64::total_cmp);
        figures[rounds / 2]
    })
}
