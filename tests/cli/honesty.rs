//! Cases in which a naive simulator hangs, or prints a wrong number with a tight interval.

use sanderling::{Answer, Guarantee, Status};

use crate::support::{Sandbox, UNIT, assert_holds, assert_values};

const RARE: &str = "ctmc
    module m x : [0..2]; tick : bool;
      [] x=0 -> 1e-13 : (x'=1);
      [] true -> 5 : (tick'=!tick);
    endmodule
    rewards \"up\" x=0 : 1; endrewards";

#[test]
fn no_hits_give_an_upper_limit() {
    let sandbox = Sandbox::with("m.prism", RARE);
    let row =
        &sandbox.solve("m.prism --property 'P=? [ F<=1 x=1 ]' --replications 1000").results[0];
    assert_eq!((row.lower.0, row.samples, row.guarantee), (0.0, 1000, Guarantee::Exact));
    assert!((row.upper.0 - (1.0 - libm::pow(5e-6, 1e-3))).abs() < 1e-9);

    let row = &sandbox.solve("m.prism --property 'P=? [ F<=1 x=1 ]' --abs 1e-4").results[0];
    assert!(row.lower.0 == 0.0 && 0.0 < row.upper.0 && row.upper.0 <= 2e-4);
}

#[test]
fn a_sample_without_variation_does_not_converge() {
    let sandbox = Sandbox::with("m.prism", RARE);
    for (property, value) in [("P=? [ F<=10 x=1 ]", 1e-12), ("R=? [ C<=10 ]", 10.0 - 5e-12)] {
        let document = sandbox
            .run(&format!("run m.prism --property '{property}' --max-time 1s --format json"))
            .document(3);
        assert_eq!(document.status, Status::Limit);
        let row = &document.results[0];
        assert!(row.lower.0 < value && value < row.upper.0, "{row:?}");
    }
}

#[test]
fn what_the_model_proves_is_a_bound() {
    let sandbox = Sandbox::with("m.prism", format!("{RARE} rewards \"two\" true : 2; endrewards"));
    for (property, value) in [
        ("P=? [ F<=1 x=2 ]", 0.0),
        ("P=? [ G x=0 ]", 0.0),
        ("P=? [ F<=1 x=0 ]", 1.0),
        ("R{\"two\"}=? [ C<=3 ]", 6.0),
        ("R=? [ I=0 ]", 1.0),
    ] {
        let row = &sandbox
            .solve(&format!("m.prism --property '{property}' --max-events 1000"))
            .results[0];
        assert_eq!(
            (row.lower.0, row.upper.0, row.guarantee),
            (value, value, Guarantee::Bound),
            "{property}"
        );
    }
}

#[test]
fn paths_that_can_no_longer_decide_are_recognised() {
    // After the first step x cycles for ever, and so does a counter that has no bound.
    let model = "ctmc
        module m x : [0..3]; [] x=0 -> 1 : (x'=1) + 3 : (x'=2); [] x>=2 -> (x'=5-x); endmodule
        module clock ticks : int; [] true -> (ticks'=ticks+1); endmodule
        rewards true : 1; endrewards";
    assert_values(
        model,
        &[("P=? [ F x=1 ]", 0.25), ("P=? [ G x!=1 ]", 0.75), ("R=? [ F x=1 ]", f64::INFINITY)],
    );
}

#[test]
fn a_tiny_chance_of_never_arriving_makes_a_reward_infinite() {
    let model = "ctmc module m x : [0..2]; [] x=0 -> 1 : (x'=1) + 1e-15 : (x'=2); endmodule rewards true : 1; endrewards";
    assert_values(model, &[("R=? [ F x=1 ]", f64::INFINITY)]);
}

#[test]
fn truncated_paths_widen_the_interval_and_are_reported() {
    let walk = "ctmc module m x : int init 1; [] x>0 -> 2 : (x'=x+1) + 1 : (x'=x-1); endmodule rewards true : 1; endrewards";
    let sandbox = Sandbox::with("m.prism", walk);
    for (property, value) in [("P=? [ F x=0 ]", 0.5), ("R=? [ F x=0 ]", f64::INFINITY)] {
        let line =
            format!("run m.prism --property '{property}' --max-events 2000 --seed 1 --format json");
        let document = sandbox.run(&line).document(3);
        assert_holds(&document.results[0], value);
        assert!(document.warnings[0].contains("undecided after 2000 events"));
    }
}

#[test]
fn a_few_exceptions_do_not_end_a_run() {
    let model = "ctmc module m x : int; [] x=0 -> 1e-5 : (x'=1); endmodule rewards true : 100 + 1e6*x; endrewards";
    let sandbox = Sandbox::with("m.prism", model);
    let row = &sandbox.solve("m.prism --property 'R=? [ I=1 ]' --rel 0.5").results[0];
    assert_holds(row, 100.0 - 1e6 * libm::expm1(-1e-5));
    assert!(row.samples > 2_000_000, "{row:?}");
}

#[test]
fn a_large_reward_that_has_not_shown_keeps_a_run_open() {
    let model = format!("{RARE} rewards \"cost\" tick : 1; x=1 : 1e15; endrewards");
    let line = "run m.prism --property 'R{\"cost\"}=? [ I=2 ]' --max-time 1s --format json";
    let document = Sandbox::with("m.prism", model).run(line).document(3);
    assert_holds(&document.results[0], 200.5);
}

#[test]
fn thresholds_are_answered_or_left_undecided() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let answer = |property: &str| {
        sandbox.solve(&format!("m.prism --property '{property}'")).results[0].answer
    };
    assert_eq!(answer("P>0.6 [ F<=1 !up ]"), Some(Answer::Yes));
    assert_eq!(answer("P<=0.6 [ F<=1 !up ]"), Some(Answer::No));
    assert_eq!(answer("P>=0.63212 [ F<=1 !up ]"), Some(Answer::Undecided));
    assert_eq!(answer("P>=1 [ F !up ]"), Some(Answer::Yes));
    assert_eq!(answer("P>=0.9999 [ G<=0.00001 up ]"), Some(Answer::Yes));
    assert_eq!(answer("R<0.9 [ I=1 ]"), Some(Answer::Yes));
    assert_eq!(answer("P=? [ F<=1 !up ]"), None);
}
