//! What the pilot tells the coordinator, and the coordinator passes on to the workers.

use sanderling_model::Network;
use serde::{Deserialize, Serialize};

use super::chart::Chart;
use super::estimate::Units;
use super::guide::Guide;
use super::subject::Subject;
use crate::trajectory::Snapshot;

/// All that a worker needs to draw samples.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Brief {
    /// Whether it is the opposite of the condition that is rare.
    pub is_opposite: bool,
    /// False if the condition is so likely that the guide only does harm.
    pub is_guided: bool,
    /// The marking at which cycles start.
    pub home: Option<Vec<i64>>,
    /// A stable marking at which samples start, if there is anything to sample.
    pub origin: Option<Vec<i64>>,
    /// How far the guide looks ahead.
    pub span: f64,
    /// The mean time of a cycle.
    pub pace: f64,
    pub charts: Vec<Chart>,
    pub units: Units,
}

impl Brief {
    pub fn is_sound(&self, network: &Network) -> bool {
        let fits = |marking: &Vec<i64>| Snapshot::without_clocks(marking).fits(network, 1);
        self.home.iter().chain(&self.origin).all(fits)
            && self
                .units
                .as_flattened()
                .iter()
                .chain([&self.span, &self.pace])
                .all(|it| it.is_normal() && *it > 0.0)
            && self.charts.iter().all(Chart::is_sound)
    }

    /// `None` if there is nothing to sample, or the charts are not those of the subject.
    pub fn guide(&self, subject: &Subject) -> Option<Guide> {
        let origin =
            self.origin.as_ref().filter(|_| self.charts.len() == subject.terms.all.len())?;
        let mut guide = Guide::new(subject, &self.charts, self.span);
        let rows = guide.rows(subject, origin);
        if !subject.terms.are_exact && subject.terms.first_lure > 1 {
            guide.balance(&subject.terms.all, &rows);
        }
        guide.bait(&rows);
        if self.home.is_some() {
            guide.settle(&rows, self.pace);
        }
        Some(guide)
    }
}

/// Why no samples are needed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Verdict {
    Certain(f64),
    NoHome,
    Stuck,
    Endless,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Findings {
    pub verdict: Option<Verdict>,
    pub brief: Brief,
    pub samples_each: u64,
    /// So many give each term and each failure its turns.
    pub least_samples: u64,
    pub events: u64,
}

impl Findings {
    pub fn is_sound(&self, network: &Network) -> bool {
        let is_number = !matches!(self.verdict, Some(Verdict::Certain(value)) if value.is_nan());
        self.samples_each > 0 && is_number && self.brief.is_sound(network)
    }
}
