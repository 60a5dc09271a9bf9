//! The path search and path sampling, and devices.

use sanderling::{Document, Guarantee, ResultRow, Status};

use crate::cluster::assert_survives_killed_processes;
use crate::support::{Sandbox, UNIT, assert_holds, assert_measures};

const WIDE: &str = include_str!("../../models/wide.san");
const FLY_BY_WIRE: &str = include_str!("../../models/fly_by_wire.san");

fn search(model: &str, options: &str) -> Document {
    Sandbox::with("m.san", model).solve(&format!("m.san --method paths {options}"))
}

fn down(rate: f64, time: f64) -> f64 {
    -libm::expm1(-rate * time)
}

fn wide(groups: u32) -> f64 {
    let survival = (0..groups).map(|group| {
        let q = [0, 1, 2, 3]
            .map(|unit| down(1e-6 * (1.0 + f64::from(4 * group + unit) / 1000.0), 10.0));
        let all: f64 = q.iter().product();
        libm::log1p(-all - q.iter().map(|q| all / q * (1.0 - q)).sum::<f64>())
    });
    -libm::expm1(survival.sum())
}

fn share(row: &ResultRow, component: &str) -> f64 {
    row.components.iter().flatten().find(|each| each.component == component).unwrap().share
}

#[test]
fn a_lower_cutoff_gives_bounds_inside_those_of_a_higher() {
    let rows = ["1e-3", "1e-8", "1e-13", "1e-17"]
        .map(|cutoff| search(WIDE, &format!("--set groups=5 --cutoff {cutoff}")).results.remove(0));
    for pair in rows.windows(2) {
        assert!(
            pair[0].lower.0 <= pair[1].lower.0 && pair[1].upper.0 < pair[0].upper.0,
            "{pair:?}"
        );
    }
    rows.iter().for_each(|row| assert_holds(row, wide(5)));
    assert!(rows[3].guarantee == Guarantee::Bound && rows[3].upper.0 < 1.0001 * rows[3].lower.0);
}

#[test]
fn the_failures_still_needed_tighten_the_upper_bound() {
    let [with, without] = ["", "--without distance"].map(|option| {
        search(WIDE, &format!("--set groups=10 --cutoff 1e-12 {option}")).results.remove(0)
    });
    assert_eq!(with.lower, without.lower);
    assert!(with.upper.0 < 1.01 * wide(10) && without.upper.0 > 100.0 * wide(10));
}

#[test]
fn series_and_replicas_save_path_records() {
    let records = |model, options: &str| {
        search(model, &format!("--cutoff 1e-12 {options}")).work.path_records
    };
    let [few, many] =
        ["2", "40"].map(|count| records(FLY_BY_WIRE, &format!("--set segments={count}")));
    assert!(
        many < 4 * few && 100 * many < records(FLY_BY_WIRE, "--set segments=40 --without series")
    );

    // `a` and `c` are in series only once `b` has failed, and then `d` no longer matters.
    let bridge = "device a: exp(1); device b: exp(2); device c: exp(3); device d: exp(0.1); device e: exp(0.1)
        connect a -> [b, c]; connect b -> d -> e; connect c -> e
        measure lost = reach(1, not reaches(a, e))";
    let sequences = search(bridge, "--rel 1e-9 --top 10").results.remove(0).sequences.unwrap();
    let after_b =
        sequences.iter().filter(|each| each.steps[0].activity == "b.fail").collect::<Vec<_>>();
    assert!(after_b.len() == 1 && after_b[0].steps[0].others == ["d.fail"], "{sequences:?}");
    assert_eq!(after_b[0].steps[1].others, ["c.fail", "e.fail"]);

    let bank = "device unit[200]: exp(1e-6)\nmeasure lost = reach(10, count(unit.up) < 197)";
    let document = search(bank, "--rel 1e-9");
    let q = down(1e-6, 10.0);
    let ways = |k: u32| (0..k).map(|n| f64::from(200 - n) / f64::from(n + 1) * q).product::<f64>();
    assert_holds(
        &document.results[0],
        (4..20).map(|k| ways(k) * libm::pow(1.0 - q, f64::from(200 - k))).sum(),
    );
    assert!(document.work.path_records < 30);
    assert!((share(&document.results[0], "unit[0]") - 0.02).abs() < 1e-12);
}

#[test]
fn sequences_come_in_order_with_their_changes_and_shares() {
    let model = "place primary = true; place backup = true; place lost = false
        activity wear: exp(2e-3) when primary { primary = false }
        activity fade: exp(1e-3) when backup and not primary { backup = false }
        activity give_up: instant when not backup and not lost { lost = true }
        activity fire: exp(1e-5) { lost = true }
        measure outage = reach(1, lost)";
    let row = search(model, "--rel 1e-9 --top 2").results.remove(0);
    let sequences = row.sequences.as_ref().unwrap();
    let names: Vec<Vec<&str>> = sequences
        .iter()
        .map(|each| each.steps.iter().map(|step| step.activity.as_str()).collect())
        .collect();
    assert_eq!(names, [vec!["fire"], vec!["wear", "fade", "give_up"]]);
    assert_eq!(
        serde_json::to_string(&sequences[1].steps[1].changes).unwrap(),
        r#"{"backup":false}"#
    );
    assert!((sequences[0].probability / (1e-5 / 2.01e-3 * down(2.01e-3, 1.0)) - 1.0).abs() < 1e-12);
    assert!((sequences[0].share - sequences[0].probability / row.lower.0).abs() < 1e-9);
    assert!((share(&row, "wear") + sequences[0].share - 1.0).abs() < 1e-9);

    let table = Sandbox::with("m.san", model).run("run m.san --top 2 --seed 1").stdout;
    insta::assert_snapshot!(table.rsplit_once(" in ").unwrap().0);
}

#[test]
fn several_conditions_and_times_share_one_search() {
    let model = "device unit[3]: exp(1e-9)
        measure degraded = reach([1, 10], not all(unit.up))
        measure lost = reach(0.1, not any(unit.up))
        measure one_down = at(5, count(unit.up) == 2)
        measure at_once = reach(0, not all(unit.up))
        measure never = reach(5, count(unit.up) > 3)";
    let (rows, q) = (search(model, "--rel 1e-6").results, |time| down(1e-9, time));
    let exact = [
        down(3e-9, 1.0),
        down(3e-9, 10.0),
        q(0.1) * q(0.1) * q(0.1),
        3.0 * q(5.0) * (1.0 - down(2e-9, 5.0)),
        0.0,
        0.0,
    ];
    rows.iter().zip(exact).for_each(|(row, value)| assert_holds(row, value));
    assert!(
        rows[0].sequences.is_none() && rows[1].sequences.is_some() && rows[2].upper.0 < 1.1e-30
    );
}

#[test]
fn hopeless_loops_end_with_valid_bounds_and_advice() {
    let model = "model Unit { place up = true
          activity fail: exp(1 + index) when up { up = false }
          activity mend: exp(20) when not up { up = true } }
        replicate unit[4] = Unit
        measure lost = reach(20, not any(unit.up))";
    let sandbox = Sandbox::with("m.san", model);
    let document = sandbox.run("run m.san --method paths --format json").document(3);
    assert!(
        document.warnings[0].contains("loops")
            && document.warnings[0].contains("--method simulate")
    );
    let exact = sandbox.solve("m.san --method numeric").results[0].estimate.unwrap().0;
    assert_holds(&document.results[0], exact);
}

#[test]
fn a_search_that_is_stopped_counts_all_that_is_unexplored() {
    for options in ["--cutoff 1e-30", "--cutoff 1e-30 --without distance", "--rel 1e-9"] {
        let line = format!(
            "run m.san --set groups=100 --method paths {options} --max-time 300ms --format json"
        );
        let document = Sandbox::with("m.san", WIDE).run(&line).document(3);
        assert_eq!(document.status, Status::Limit);
        assert_holds(&document.results[0], wide(100));
    }
}

#[test]
fn a_killed_worker_and_coordinator_change_no_bit() {
    let (sandbox, common) = (Sandbox::with("m.san", WIDE), "m.san --seed 1 --format json");
    assert_survives_killed_processes(
        &sandbox,
        &format!("{common} --set groups=36 --method paths --rel 1e-4 --top 50"),
    );
    assert_survives_killed_processes(
        &sandbox,
        &format!("{common} --set groups=100 --method path-sampling --rel 0.015"),
    );
}

#[test]
fn sampling_gets_past_a_fast_recovery() {
    let sandbox = Sandbox::with("m.san", include_str!("../../models/spares.san"));
    let exact =
        sandbox.solve("m.san --set failure=1e-7 --method paths").results[0].estimate.unwrap().0;
    let row = sandbox
        .solve("m.san --set failure=1e-7 --method path-sampling --replications 20000")
        .results
        .remove(0);
    assert_holds(&row, exact);
    assert!(
        row.guarantee == Guarantee::Asymptotic
            && row.samples == 20_000
            && row.upper.0 < 1.2 * row.lower.0
    );
}

#[test]
fn prism_properties_have_bounds_too() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    sandbox.write(
        "m.props",
        "P=? [ G<=1e-20 up ]; P=? [ F[0.1,0.1] !up ]; P=? [ F !up ]; P<0.1 [ F<=0.01 !up ];",
    );
    for method in ["paths", "path-sampling"] {
        let rows = sandbox.solve(&format!("m.prism m.props --method {method}")).results;
        let exact = [1.0, down(4.0, 0.1) / 4.0, 1.0, down(1.0, 0.01)];
        rows.iter().zip(exact).for_each(|(row, value)| assert_holds(row, value));
        assert!(rows[0].lower.0 < 1.0 && rows[3].answer == Some(sanderling::Answer::Yes));
    }
}

#[test]
fn the_simulator_runs_devices_inside_replicas() {
    let model = "model Channel {
          device sender: exp(0.1); device relay[2]: exp(0.5); device receiver: exp(0.2) needs 2 of 3
          connect sender <-> relay <-> receiver
          let works = reaches(receiver, sender)
        }
        replicate channel[40] = Channel
        device old[2]: weibull(shape: 2, scale: 1 + index)
        connect old[0] -> old[1]
        measure working = at(1, count(channel.works))
        measure linked = at(1, count(i in 0..1: reaches(old[i], old[1])))
        measure failures = total(1, channel.receiver.fail)";
    let (relay, unit) = (down(0.5, 1.0), down(0.2, 1.0));
    let channel =
        (1.0 - down(0.1, 1.0)) * (1.0 - relay * relay) * (1.0 - unit * unit * (3.0 - 2.0 * unit));
    assert_measures(model, &[40.0 * channel, libm::exp(-0.25) + libm::exp(-1.25), 120.0 * unit]);

    let model = format!("{model}\nmeasure lost = reach(1e-3, count(channel.works) < 39)");
    let [merged, plain] = ["", "--without symmetry"]
        .map(|option| search(&model, &format!("--measure lost {option}")));
    assert!(10 * merged.work.path_records < plain.work.path_records);
    assert!(
        merged.results[0].lower.0 < plain.results[0].upper.0
            && plain.results[0].lower.0 < merged.results[0].upper.0
    );
}

#[test]
fn devices_whose_rates_differ_through_a_sum_are_no_twins() {
    let model = "device d[3]: exp(0.001 * sum(i in 0..index: 10^i)); device c: exp(0)
        connect d -> c
        measure lost = reach(10, not reaches(d, c))";
    let all = down(0.001, 10.0) * down(0.011, 10.0) * down(0.111, 10.0);
    assert_holds(&search(model, "--rel 1e-6").results[0], all);
}

#[test]
fn replicas_that_start_differently_keep_their_own_shares() {
    let model = "model M {
          place x: 0..2 = if index == 0 then 2 else 1
          activity f: exp(if x == 2 then 100 else 0.01) when x > 0 { x -= 1 }
        }
        replicate m[2] = M
        measure u = reach(1, any(m.x == 0))";
    let [merged, plain] = ["", "--without symmetry"]
        .map(|option| share(&search(model, &format!("--rel 1e-6 {option}")).results[0], "m[1]"));
    assert!((merged - plain).abs() < 1e-5 && (0.5..0.51).contains(&plain), "{merged} {plain}");
}

#[test]
fn sampling_owns_up_to_paths_that_it_cuts_short() {
    let model = "place s: 0..2
        activity f: exp(0.1) when s == 0 { s = 1 }
        activity retry: instant when s == 1 { case again: 0.999 { s = 1 }; case else { s = 2 } }
        measure m = reach(1, s == 2)";
    let document = Sandbox::with("m.san", model).solve("m.san --method path-sampling --rel 0.3");
    assert_holds(&document.results[0], down(0.1, 1.0));
    assert!(document.warnings.concat().contains("too long"), "{:?}", document.warnings);
}
