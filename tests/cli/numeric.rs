//! The numerical solution through the binary. `tests/engines` checks its answers.

use sanderling::{Guarantee, Status};

use crate::cluster::{coordinator, list, worker};
use crate::support::{Sandbox, UNIT, assert_holds, eventually};

const QUEUE: &str = "param load = 0.5
    place n: int = 0
    activity arrive: exp(load) { n += 1 }
    activity serve: exp(1) when n > 0 { n -= 1 }
    measure full = reach(50, n >= 20)
    measure length = at(50, n)
    measure idle = steady(n == 0)
    measure arrivals = total(50, arrive)";

#[test]
fn what_cannot_be_bounded_is_said() {
    let sandbox = Sandbox::with("m.san", QUEUE);
    let ran = sandbox.run("run m.san --method numeric --max-states 300 --format json");
    let rows = ran.document(3).results;
    assert!(rows.iter().all(|row| row.guarantee == Guarantee::Bound));
    assert!(rows[0].upper.0 < 1.0001 * rows[0].lower.0);
    assert!(0.98 < rows[1].lower.0 && rows[1].upper.0 < 1.0);
    assert!(
        rows[3].estimate.is_none()
            && rows[3].upper.0 == f64::INFINITY
            && (24.999..=25.0).contains(&rows[3].lower.0)
    );
    assert_eq!((rows[2].estimate, rows[2].lower.0, rows[2].upper.0), (None, 0.0, 1.0));
    ran.assert_fails(3, "arrivals: the model leaves the");
    ran.assert_fails(3, "idle: the long run needs all states, and there are more than 300");
    sandbox
        .run("run m.san --method numeric --measure full --max-states 12")
        .assert_fails(3, "raise --max-states");
}

#[test]
fn mistakes_name_their_place() {
    for (model, options, words) in [
        ("activity a: uniform(1, 2) { n = 1 }", "", "`a` has a general one"),
        ("activity a: exp(1) { n += 1 }", "", "out of its range"),
        ("activity a: exp(1 - 2 * n) { n = 1 }", "", "m.san:2:"),
        ("activity a: instant { n = 1 - n }", "", "never settle"),
        (
            "activity a: instant(weight: 1) { n = 1 }\nactivity b: instant(weight: 1) { n = 0 }",
            "",
            "never settle",
        ),
        (
            "activity a: instant when n == 0 { n = 1 }\nactivity b: instant when n == 0 { n = 2 }",
            "",
            "well specified",
        ),
        ("activity a: exp(1) { n = 1 }", "--replications 5", "no meaning"),
        ("activity a: exp(1) { n = 1 }", "--statistic variance", "only means"),
    ] {
        let sandbox =
            Sandbox::with("m.san", format!("place n: 0..2 = 0\n{model}\nmeasure m = at(1, n)"));
        sandbox.run(&format!("run m.san --method numeric {options}")).assert_fails(2, words);
    }
    Sandbox::with("m.san", QUEUE)
        .run("run m.san --method simulate --max-states 9")
        .assert_fails(2, "belongs to the numerical");
}

#[test]
fn thresholds_are_decided() {
    let properties =
        "--property 'P>=1 [ F !up ]' --property 'S<0.7500001 [ up ]' --property 'P>0 [ G up ]'";
    let ran = Sandbox::with("m.prism", UNIT)
        .run(&format!("run m.prism --method numeric {properties} --format json"));
    let answers: Vec<_> =
        ran.document(0).results.iter().map(|row| row.answer.unwrap().to_string()).collect();
    assert_eq!(answers, ["yes", "yes", "no"]);
}

#[test]
fn a_sweep_spreads_over_workers_and_a_solve_can_be_cancelled() {
    let sandbox = Sandbox::with(
        "m.san",
        QUEUE.replace("n: int", "n: 0..30").replace("exp(load)", "exp(load) when n < 30"),
    );
    let (_coordinator, _workers) = (coordinator(&sandbox), [worker(&sandbox), worker(&sandbox)]);
    eventually(|| (list(&sandbox, "workers", "workers").len() == 2).then_some(()));

    sandbox.write("endless.san", QUEUE.replace("at(50,", "at(1e9,").replace("0.5", "1.0"));
    sandbox.run("submit endless.san --method numeric --measure length --max-time 100s --detach");
    eventually(|| {
        list(&sandbox, "workers", "workers").iter().any(|own| own["leases"] == 1).then_some(())
    });
    sandbox.run("cancel 1");
    assert_eq!(sandbox.run("results 1 --format json").document(3).status, Status::Cancelled);

    let question =
        "m.san --method numeric --sweep load=0.01:0.01:0.6 --maximize length --format json";
    let rows = sandbox.run(&format!("submit {question}")).document(0).results;
    assert!(
        list(&sandbox, "workers", "workers")
            .iter()
            .all(|own| own["leases_done"].as_u64() > Some(1))
    );
    assert_eq!(rows, sandbox.run(&format!("run {question} --threads 1")).document(0).results);
    for row in rows.iter().filter(|row| row.measure == "idle") {
        let load = row.configuration["load"].as_f64().unwrap();
        assert_holds(row, (1.0 - load) / (1.0 - libm::pow(load, 31.0)));
    }
}
