//! The worker's half, for one measure.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock};

use sanderling_model::Diagnostic;
use sanderling_stats::{BlockId, Stream};

use super::atlas::Atlas;
use super::brief::Brief;
use super::estimate::{Summary, Tally};
use super::guide::Guide;
use super::pilot::Pilot;
use super::question::Question;
use super::subject::Subject;
use super::walk::Walker;
use crate::method::decode;
use crate::sampled::{Interruption, Task, reply, run_blocks};
use crate::shelf::{Shelf, lock};
use crate::trajectory::Halt;
use crate::{ExecuteError, Executor, Malformed, Problem};

pub(super) struct Sampler {
    /// With one measure.
    pub problem: Arc<Problem>,
    /// For its condition, and for the opposite.
    subjects: [OnceLock<Result<Arc<Subject>, Diagnostic>>; 2],
    guide: Mutex<Option<(Brief, Arc<Guide>)>>,
    shelf: Shelf<Atlas>,
}

impl Sampler {
    pub fn new(problem: Arc<Problem>, shelf: Shelf<Atlas>) -> Self {
        Self { problem, subjects: Default::default(), guide: Mutex::default(), shelf }
    }

    pub fn subject(&self, is_opposite: bool) -> Result<Arc<Subject>, Diagnostic> {
        let compile = || {
            let question = Question::of(&self.problem.network, 0).map_err(Diagnostic::new)?;
            let question = if is_opposite { question.opposite() } else { question };
            let subject = Subject::compile(&self.problem, question);
            subject.map(Arc::new).map_err(|error| Diagnostic::new(error.to_string()))
        };
        self.subjects[usize::from(is_opposite)].get_or_init(compile).clone()
    }

    /// `None` if there is nothing to sample.
    fn atlas(&self, brief: &Brief) -> Option<Atlas> {
        let subject = self.subject(brief.is_opposite).ok()?;
        if !brief.is_guided {
            return brief
                .origin
                .as_ref()
                .map(|_| self.shelf.take(|_| false).unwrap_or_else(|| Atlas::new(subject, None)));
        }
        let guide = match &mut *lock(&self.guide) {
            Some((known, guide)) if known == brief => guide.clone(),
            other => other.insert((brief.clone(), brief.guide(&subject)?.into())).1.clone(),
        };
        let known = self
            .shelf
            .take(|atlas| atlas.guide.as_ref().is_some_and(|own| Arc::ptr_eq(own, &guide)));
        Some(known.unwrap_or_else(|| Atlas::new(subject, Some(guide))))
    }
}

fn block(
    walker: Option<&mut Walker>,
    brief: &Brief,
    numbers: Range<u64>,
) -> Result<Summary, Interruption> {
    let (mut tally, mut walker) = (Tally::default(), walker);
    let before = walker.as_ref().map_or(0, |walker| walker.events);
    for _ in numbers {
        // After one sample that settles the matter, the rest would only take time.
        match walker
            .as_mut()
            .filter(|_| !tally.is_spoilt())
            .map(|walker| walker.sample())
            .transpose()
        {
            Ok(sample) => tally.push(sample.unwrap_or_default(), &brief.units),
            Err(Halt::Fault(error)) => return Err((*error).into()),
            Err(Halt::Cancelled | Halt::Exhausted) => return Err(Interruption::Cancelled),
        }
    }
    Ok(tally.summary(walker.map_or(0, |walker| walker.events) - before))
}

impl Executor for Sampler {
    fn execute(&self, payload: &[u8], cancelled: &AtomicBool) -> Result<Vec<u8>, ExecuteError> {
        let settings = &self.problem.settings;
        let Task::<Brief>::Blocks { blocks, samples_each, brief } = decode(payload)? else {
            return reply(Pilot::new(self, cancelled).run(u64::MAX).map(|report| report.findings));
        };
        if !brief.is_sound(&self.problem.network) {
            return Err(Malformed.into());
        }
        let stream = |block| Stream::new(settings.seed, 0, block);
        let walker = |atlas| {
            Walker::new(
                atlas,
                brief.home.as_deref(),
                stream(BlockId(0)),
                settings.max_events,
                cancelled,
            )
        };
        let mut walker = self.atlas(&brief).map(walker);
        let result = run_blocks(settings, blocks, samples_each, |id, numbers| {
            walker.iter_mut().for_each(|walker| walker.stream = stream(id));
            block(walker.as_mut(), &brief, numbers)
        });
        walker.into_iter().for_each(|walker| self.shelf.put(walker.atlas));
        result
    }
}
