//! Sweeps, on one clock and apart.

use sanderling::{Document, Rank, ResultRow, SweepMode};

use crate::cluster::assert_survives_killed_processes;
use crate::support::{Sandbox, assert_holds};

/// A queue that turns some arrivals away.
const QUEUE: &str = "param service = 2.0; param admitted = 0.5; param room = 3; param start = 0
    place jobs: 0..room = start
    activity arrive: exp(2) { case stays: admitted { if jobs < room { jobs += 1 } }; case else {} }
    activity serve: exp(service) when jobs > 0 { jobs -= 1 }
    measure soon = at(1.5, jobs)
    measure busy = total(1.5, if jobs > 0 then 1 else 0)
    measure fills = reach(1.5, jobs == room)
    measure long_run = steady(jobs)";

const UNITS: &str = "param rate = 1.0; param units = 2
    model Unit { place up = true; activity fail: exp(rate) when up { up = false } }
    replicate unit[units] = Unit
    measure lost = reach(1, count(unit.up) == 0)";

const MODES: [SweepMode; 2] = [SweepMode::Simultaneous, SweepMode::Separate];

fn value(row: &ResultRow, name: &str) -> f64 {
    row.configuration[name].as_f64().unwrap()
}

fn mode(document: &Document) -> SweepMode {
    document.sweep.as_ref().unwrap().mode.unwrap()
}

/// The value of a row of [`QUEUE`], by Euler's method with steps too small to matter.
fn of_the_queue(row: &ResultRow) -> f64 {
    const STEPS: u32 = 60_000;
    let own = |name, default| row.configuration.get(name).map_or(default, |_| value(row, name));
    let (up, down) = (2.0 * own("admitted", 0.5), own("service", 2.0));
    let (room, step) = (own("room", 3.0) as usize, 1.5 / f64::from(STEPS));
    let mean = |weights: &[f64]| {
        weights.iter().zip(0..).map(|(weight, jobs)| weight * f64::from(jobs)).sum::<f64>()
            / weights.iter().sum::<f64>()
    };
    if row.measure == "long_run" {
        return mean(&(0..=room).map(|jobs| libm::pow(up / down, jobs as f64)).collect::<Vec<_>>());
    }
    let (mut chances, mut busy) = (vec![0.0; room + 1], 0.0);
    chances[own("start", 0.0) as usize] = 1.0;
    for _ in 0..STEPS {
        busy += step * (1.0 - chances[0]);
        for jobs in 0..room {
            let is_absorbed = row.measure == "fills" && jobs + 1 == room;
            let back = if is_absorbed { 0.0 } else { down * chances[jobs + 1] };
            let flow = step * (up * chances[jobs] - back);
            chances[jobs] -= flow;
            chances[jobs + 1] += flow;
        }
    }
    match row.measure.as_str() {
        "soon" => mean(&chances),
        "busy" => busy,
        _ => chances[room],
    }
}

fn of_the_units(rate: f64, units: f64) -> f64 {
    libm::pow(-libm::expm1(-rate), units)
}

#[test]
fn every_configuration_holds_its_exact_value() {
    let design =
        "--sweep service=1:x2:4 --sweep admitted=0.4,0.9 --sweep room=2:4 --sweep start=0,1";
    for wanted in MODES {
        let document = Sandbox::with("m.san", QUEUE)
            .solve(&format!("m.san {design} --abs 0.01 --sweep-mode {wanted}"));
        assert_eq!((document.results.len(), mode(&document)), (4 * 36, wanted));
        document.results.iter().for_each(|row| assert_holds(row, of_the_queue(row)));
    }
}

#[test]
fn many_subsets_hold_their_exact_values() {
    let document =
        Sandbox::with("m.san", UNITS).solve("m.san --sweep rate=log:0.3:30:700 --abs 0.01");
    assert_eq!((document.results.len(), mode(&document)), (700, SweepMode::Simultaneous));
    for row in &document.results {
        assert_holds(row, of_the_units(value(row, "rate"), 2.0));
    }
}

#[test]
fn a_killed_worker_and_coordinator_change_no_bit() {
    for options in [
        "--sweep service=1:0.04:4 --sweep-mode simultaneous --rel 0.07",
        "--sweep service=1:0.2:4 --sweep-mode separate --measure soon --measure long_run --rel 0.045",
    ] {
        let question = format!("m.san {options} --baseline default --seed 1 --format json");
        assert_survives_killed_processes(&Sandbox::with("m.san", QUEUE), &question);
    }
}

#[test]
fn the_portable_loops_give_the_same_bits() {
    let line = "run m.san --sweep service=1:0.1:4 --sweep room=1:3 --sweep-mode simultaneous \
        --baseline default --rel 0.05 --seed 1 --format json";
    let sandbox = Sandbox::with("m.san", QUEUE);
    let [vector, portable] = ["on", "off"].map(|setting| {
        sandbox.start_with(&[("SANDERLING_SIMD", setting)], line).wait().document(0)
    });
    assert_eq!(vector.results, portable.results);
}

#[test]
fn a_configuration_that_runs_separately_has_the_digits_of_a_run_of_its_own() {
    let sandbox = Sandbox::with("m.san", UNITS);
    let swept = sandbox.solve("m.san --sweep rate=1,2 --sweep-mode separate").results.remove(1);
    let own = sandbox.solve("m.san --set rate=2").results.remove(0);
    assert_eq!((swept.estimate, swept.lower, swept.upper), (own.estimate, own.lower, own.upper));
}

#[test]
fn differences_use_the_shared_randomness() {
    for wanted in MODES {
        let options = "--sweep rate=1,1.01 --baseline rate=1 --replications 1e5 --sweep-mode";
        let rows =
            Sandbox::with("m.san", UNITS).solve(&format!("m.san {options} {wanted}")).results;
        let (difference, exact) =
            (rows[1].difference.unwrap(), of_the_units(1.01, 2.0) - of_the_units(1.0, 2.0));
        assert!(rows[0].difference.is_none() && difference.paired);
        assert!(
            0.0 < difference.lower.0 && (difference.lower.0..difference.upper.0).contains(&exact)
        );
        assert!(
            difference.upper.0 - difference.lower.0 < (rows[1].upper.0 - rows[1].lower.0) / 3.0
        );
    }
}

#[test]
fn steady_differences_hold_their_exact_values() {
    for wanted in MODES {
        let options = "--sweep service=1.5,2,3 --baseline default --measure long_run --sweep-mode";
        let rows =
            Sandbox::with("m.san", QUEUE).solve(&format!("m.san {options} {wanted}")).results;
        for row in [&rows[0], &rows[2]] {
            let (difference, exact) =
                (row.difference.unwrap(), of_the_queue(row) - of_the_queue(&rows[1]));
            assert!((difference.lower.0..difference.upper.0).contains(&exact), "{row:?}");
        }
    }
}

#[test]
fn the_best_comes_with_those_that_cannot_be_told_from_it() {
    let sandbox = Sandbox::with("m.san", UNITS);
    let ranks = |goal: &str| -> Vec<Rank> {
        let options = "--sweep rate=0.5,1,2,2.0001 --sweep-mode simultaneous";
        let rows = sandbox.solve(&format!("m.san {options} {goal} lost")).results;
        rows.iter().map(|row| row.rank.unwrap()).collect()
    };
    assert_eq!(ranks("--minimize"), [Rank::Best, Rank::Worse, Rank::Worse, Rank::Worse]);
    let most = ranks("--maximize");
    assert!(
        most[..2] == [Rank::Worse; 2]
            && most.contains(&Rank::Best)
            && most.contains(&Rank::Contender)
    );
}

#[test]
fn what_cannot_share_a_clock_runs_separately_and_says_why() {
    let weibull = UNITS.replace("exp(rate)", "weibull(shape: 1, scale: 1 / rate)");
    for (model, options, why) in [
        (UNITS, "--sweep rate=1 --sweep units=1,3", "number of replicas"),
        (&weibull, "--sweep rate=1,2 --sweep units=2", "general delay"),
        (UNITS, "--sweep rate=1,2 --sweep units=2,3 --method paths", "paths"),
        (UNITS, "--sweep rate=1,2 --sweep units=2,3 --method path-sampling", "path-sampling"),
    ] {
        let sandbox = Sandbox::with("m.san", model);
        let document = sandbox.solve(&format!("m.san {options}"));
        assert_eq!(mode(&document), SweepMode::Separate);
        assert!(document.sweep.unwrap().reason.contains(why), "{options}");
        for row in &document.results {
            assert_holds(row, of_the_units(value(row, "rate"), value(row, "units")));
        }
        sandbox.run(&format!("run m.san {options} --sweep-mode simultaneous")).assert_fails(2, why);
    }
}

#[test]
fn a_file_of_configurations_sweeps_a_prism_model_into_tidy_csv() {
    let sandbox = Sandbox::with(
        "m.prism",
        "ctmc const double r; const int n; module m x : [0..n]; [] x < n -> r : (x' = x+1); endmodule",
    );
    sandbox.write("d.csv", "r,n\n1,1\n2,2\n");
    let question =
        "m.prism --property 'P=? [ F<=1 x=n ]' --configurations d.csv --sweep-mode simultaneous";
    let rows = sandbox.solve(question).results;
    assert_holds(&rows[0], 1.0 - libm::exp(-1.0));
    assert_holds(&rows[1], 1.0 - 3.0 * libm::exp(-2.0));
    let csv = sandbox.run(&format!("run {question} --format csv")).stdout;
    let lines: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    let column = lines[0].iter().position(|&name| name == "r").unwrap();
    assert_eq!(lines.iter().map(|line| line[column]).collect::<Vec<_>>(), ["r", "1", "2"]);
}

#[test]
fn an_error_names_its_configuration() {
    let model = "param room = 5; place n: 0..room; activity a: exp(9) when n < 3 { n += 1 }; measure m = at(9, n)";
    for wanted in MODES {
        Sandbox::with("m.san", model)
            .run(&format!("run m.san --sweep room=4,2,3 --sweep-mode {wanted}"))
            .assert_fails(2, "in the configuration room=2");
    }
}

#[test]
fn of_two_errors_that_of_the_first_configuration_is_shown() {
    let model =
        "param room = 5; place n: 0..room; activity a: exp(1) { n += 1 }; measure m = at(1e7, n)";
    Sandbox::with("m.san", model)
        .run("run m.san --sweep room=5000000,1 --sweep-mode separate --threads 4 --max-time 100s")
        .assert_fails(2, "in the configuration room=5000000");
}

#[test]
fn a_mistaken_sweep_is_refused() {
    let sandbox = Sandbox::with("m.san", QUEUE);
    for (options, words) in [
        ("--sweep servic=1,2", "service"),
        ("--sweep room=1,2.5", "2.5"),
        ("--sweep room=1,2 --set room=3", "twice"),
        ("--sweep room=1:1000 --sweep service=1:1000", "limit of 200000 configurations"),
        ("--sweep room=1:1000 --sweep service=1:150", "limit of 400000 rows"),
        ("--sweep room=1,2 --baseline service=1", "not swept"),
        ("--sweep room=1,2 --maximize nothing", "nothing"),
        ("--sweep room=1,2 --baseline room=1,room=2", "twice"),
        ("--baseline default", "--sweep"),
    ] {
        sandbox.run(&format!("run m.san {options}")).assert_fails(2, words);
    }
}

#[test]
fn lanes_that_stop_early_give_the_same_bits_however_the_work_is_cut() {
    let line = "run m.san --sweep rate=0.1,0.5,5 --sweep-mode simultaneous --replications 2e6 --seed 1 --format json";
    let sandbox = Sandbox::with("m.san", UNITS);
    let [one, three] =
        [1, 3].map(|threads| sandbox.run(&format!("{line} --threads {threads}")).document(0));
    assert_eq!(one.results, three.results);
}

#[test]
fn a_value_that_is_certain_from_the_start_needs_no_precision() {
    let model = format!("{QUEUE}\nmeasure first = at(0, jobs); measure wait = time_to(jobs > 0)");
    let options = "--sweep start=0,1 --measure first --measure wait --sweep-mode simultaneous --max-time 100s";
    let rows = Sandbox::with("m.san", model).solve(&format!("m.san {options}")).results;
    for (row, value) in [(0, 0.0), (2, 1.0), (3, 0.0)] {
        assert_eq!((rows[row].lower.0, rows[row].upper.0), (value, value));
    }
    assert!(rows[1].lower.0 < 1.0 && 1.0 < rows[1].upper.0);
}

#[test]
fn a_baseline_tells_close_configurations_apart() {
    let ranks = |options: &str| -> Vec<Rank> {
        let line = "m.san --sweep rate=1,1.01,1.02 --replications 1e5 --sweep-mode simultaneous --maximize lost";
        let rows = Sandbox::with("m.san", UNITS).solve(&format!("{line} {options}")).results;
        rows.iter().map(|row| row.rank.unwrap()).collect()
    };
    assert_eq!(ranks(""), [Rank::Contender, Rank::Contender, Rank::Best]);
    assert_eq!(ranks("--baseline rate=1.02"), [Rank::Worse, Rank::Worse, Rank::Best]);
}
