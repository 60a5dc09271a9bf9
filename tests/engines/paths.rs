//! The path methods against exact answers, on random small models.

use sanderling::{Confidence, Job, PathSettings, Precision, Shortcut, Status};

use crate::models::{self, Dice};
use crate::{assert_holds, count, exact, run};

fn job(model: &str, properties: &[String]) -> Job {
    crate::job("paths", model, properties)
}

/// All optimisations, none, and all but each one.
fn variants() -> impl Iterator<Item = PathSettings> {
    let each = Shortcut::ALL[1..].iter().map(|&shortcut| vec![shortcut]);
    [Vec::new(), Shortcut::ALL.into()]
        .into_iter()
        .chain(each)
        .map(|without| PathSettings { without, ..Default::default() })
}

/// Gives, for each variant, whether it took more path records than the first.
fn assert_bounds(job: &Job, values: &[f64]) -> Vec<bool> {
    let mut records = Vec::new();
    for paths in variants() {
        for cutoff in [1.0, 1e-2, 1e-4, 1e-5] {
            let document = run(job, |settings| {
                (settings.cutoff, settings.paths) = (Some(cutoff), paths.clone())
            });
            assert_holds(job, &document, values);
            records.extend((cutoff == 1e-5).then_some(document.work.path_records));
        }
    }
    let document =
        run(job, |settings| settings.precision = Precision::new(Some(0.01), Some(1e-8)).unwrap());
    assert_eq!(
        document.status,
        Status::Complete,
        "{:?}\n{}",
        document.warnings,
        job.input.model.text
    );
    assert_holds(job, &document, values);
    for row in &document.results {
        assert!(row.upper.0 - row.lower.0 <= 0.02 * row.upper.0 + 2e-8);
    }
    records.iter().map(|&count| count > records[0]).collect()
}

#[test]
fn the_bounds_of_random_chains_hold_at_every_cutoff() {
    let (mut between, mut symmetric) = (0, 0);
    for seed in 0..count(60) {
        let (model, properties) = models::chain(&mut Dice::new(seed));
        let job = job(&model, &properties);
        let values = exact::solve(&job.problem().unwrap_or_else(|error| panic!("{error}")).network);
        between += values.iter().filter(|&&value| 0.0 < value && value < 0.99).count();
        symmetric += usize::from(assert_bounds(&job, &values)[3]);
    }
    assert!(between > 100, "too few answers are neither 0 nor 1: {between}");
    assert!(symmetric > 10, "too few models have replicas that are alike: {symmetric}");
}

#[test]
fn the_bounds_of_random_device_graphs_hold_at_every_cutoff() {
    let mut merged = 0;
    for seed in 0..count(40) {
        let (model, value) = models::graph(&mut Dice::new(seed), 0.02);
        merged += usize::from(assert_bounds(&job(&model, &[]), &[value])[2]);
    }
    assert!(merged > 10, "too few models have devices in series: {merged}");
}

#[test]
fn shares_do_not_depend_on_how_replicas_are_merged() {
    for seed in 0..count(20) {
        let (model, _) = models::graph(&mut Dice::new(seed), 1e-7);
        let [merged, plain] =
            [Vec::new(), vec![Shortcut::Series, Shortcut::Symmetry]].map(|without| {
                let mut document = run(&job(&model, &[]), |settings| {
                    settings.precision = Precision::new(Some(1e-5), None).unwrap();
                    settings.paths.without = without;
                });
                document.results.remove(0).components.unwrap()
            });
        for each in merged.iter().filter(|each| each.share > 1e-3) {
            let other = plain.iter().find(|other| other.component == each.component).unwrap();
            assert!((each.share - other.share).abs() < 1e-4, "{each:?}, {other:?}\n{model}");
        }
    }
}

#[test]
fn sampling_and_simulation_agree_with_the_exact_answers() {
    let sample = |method: &str, job: &Job| {
        run(job, |settings| {
            (settings.method, settings.confidence) =
                (method.into(), Confidence::try_from(0.999_999).ok());
            settings.precision = Precision::new(Some(0.1), Some(1e-9)).unwrap();
        })
    };
    for seed in 0..count(8) {
        let (model, value) = models::graph(&mut Dice::new(seed), 1e-4);
        assert_holds(&job(&model, &[]), &sample("path-sampling", &job(&model, &[])), &[value]);
        let (model, value) = models::graph(&mut Dice::new(seed), 0.7);
        assert_holds(&job(&model, &[]), &sample("simulate", &job(&model, &[])), &[value]);

        let (model, properties) = models::chain(&mut Dice::new(seed));
        let job = job(&model, &properties[properties.len() - 1..]);
        assert_holds(
            &job,
            &sample("path-sampling", &job),
            &exact::solve(&job.problem().unwrap().network),
        );
    }
}
