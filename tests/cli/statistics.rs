//! Statistics beyond the mean, and precisions of single measures.

use libm::{exp, log};
use sanderling::Guarantee;

use crate::support::{Sandbox, UNIT, assert_holds, assert_measures, assert_values};

const LIFE: &str = "place up = true\nactivity fail: exp(1) when up { up = false }\n";

#[test]
fn statistics_of_a_continuous_variable() {
    assert_measures(
        &format!(
            "{LIFE}measure life = time_to(not up) with variance, percentile(50), percentile(99), within(0.5, 1), histogram(0, 2, 2)"
        ),
        &[
            1.0,
            log(2.0),
            log(100.0),
            exp(-0.5) - exp(-1.0),
            0.0,
            1.0 - exp(-1.0),
            exp(-1.0) - exp(-2.0),
            exp(-2.0),
        ],
    );
}

#[test]
fn the_ends_of_intervals_and_bins_hold_whole_numbers() {
    let poisson = [1.0, 2.0, 2.0, 4.0 / 3.0].map(|term| term * exp(-2.0));
    assert_measures(
        "place n = 0\nactivity tick: exp(2) { n += 1 }
         measure n = at(1, n) with percentile(50), within(1, 2), histogram(1, 3, 2)
         measure none = at(1, n == 0) with variance, percentile(90)",
        &[
            2.0,
            poisson[1] + poisson[2],
            poisson[0],
            poisson[1],
            poisson[2] + poisson[3],
            1.0 - poisson.iter().sum::<f64>(),
            poisson[0] * (1.0 - poisson[0]),
            1.0,
        ],
    );
}

#[test]
fn a_time_that_may_be_infinite_still_has_a_median() {
    let model = "ctmc module m x : [0..2]; [] x=0 -> 0.8 : (x'=1) + 0.2 : (x'=2); endmodule rewards true : 1; endrewards";
    assert_values(
        model,
        &[
            ("R=? [ F x=1 ] with percentile(40)", log(2.0)),
            ("R=? [ F x=1 ] with percentile(90)", f64::INFINITY),
            ("R=? [ F x=1 ] with variance", f64::INFINITY),
        ],
    );
}

#[test]
fn a_measure_sets_its_own_precision_unless_the_command_line_does() {
    let measures = "measure fine = at(1, up) with rel(0.002), confidence(0.99)\nmeasure life = time_to(not up)";
    let sandbox = Sandbox::with("m.san", format!("{LIFE}{measures}"));
    let widths = |options: &str| {
        let rows =
            sandbox.run(&format!("run m.san --seed 1 --format json {options}")).document(0).results;
        (
            (rows[0].upper.0 - rows[0].lower.0) / 2.0 / rows[0].estimate.unwrap().0,
            rows[0].confidence,
            rows[1].confidence,
        )
    };
    assert!(matches!(widths(""), (0.0015..=0.002, 0.99, 0.95)));
    assert!(matches!(widths("--rel 0.05 --confidence 0.9"), (0.003.., 0.9, 0.9)));
}

#[test]
fn statistics_have_the_same_bits_on_any_threads() {
    let sandbox = Sandbox::with("m.prism", UNIT);
    let line = "m.prism --property 'R=? [ C<=3 ]' --property 'R=? [ S ]' --statistic variance --statistic percentile:40 \
                --statistic 'histogram(0, 3, 4)'";
    let rows = sandbox.solve(&format!("{line} --threads 1")).results;
    assert_eq!(rows, sandbox.solve(&format!("{line} --threads 3")).results);
    assert_eq!((rows[1].percent, rows[1].guarantee), (Some(40.0), Guarantee::Exact));
    assert_holds(&rows[8], 0.75 * 0.25);
    insta::assert_snapshot!(
        sandbox.run(&format!("run {line} --seed 1")).stdout.split(" events in ").next().unwrap()
    );
}
