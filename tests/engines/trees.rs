//! Fault trees: each gate against its closed form, and random trees solved apart against solved whole.

use libm::{erfc, exp, expm1, tgamma};
use sanderling::{Confidence, Document, File, Job, Precision, Status};

use crate::models::Dice;
use crate::{assert_holds, count, job, run};

const RATES: &str = "A lambda=1 dorm=1; B lambda=2 dorm=1; C lambda=3 dorm=1;";

fn tree(text: &str, measure: &str) -> Job {
    let mut job = job("numeric", "", &[]);
    (job.input.model, job.input.measures) =
        (File::new("m.dft", format!("toplevel Top; {text}")), vec![measure.into()]);
    job.settings.time = Some(1.0);
    job
}

fn gone(rate: f64) -> f64 {
    -expm1(-rate)
}

/// That one delay ends before another, and by time 1.
fn wins(rate: f64, other: f64) -> f64 {
    rate / (rate + other) * gone(rate + other)
}

/// That delays of different rates end one after another by time 1.
fn in_turn(rates: &[f64]) -> f64 {
    let weight =
        |own: f64| rates.iter().filter(|&&it| it != own).map(|it| it / (it - own)).product::<f64>();
    rates.iter().map(|&own| weight(own) * gone(own)).sum()
}

/// With every method that takes it. Gives what the numerical solution found.
#[track_caller]
fn assert_value(text: &str, measure: &str, value: f64) -> Document {
    let job = tree(text, measure);
    let found =
        run(&job, |settings| settings.precision = Precision::new(Some(1e-4), None).unwrap());
    assert!(found.status == Status::Complete, "{text}: {:?}", found.warnings);
    assert_holds(&job, &found, &[value]);
    let others = match measure {
        "unreliability" if !text.contains("repair") => &["simulate", "paths", "rare"][..],
        _ => &["simulate"],
    };
    let is_general = text.contains("shape") || text.contains("stddev");
    for method in others.iter().filter(|&&it| value.is_finite() && !(is_general && it == "paths")) {
        let other = run(&job, |settings| {
            (settings.method, settings.confidence) =
                ((*method).into(), Confidence::try_from(0.99999).ok());
            settings.precision = Precision::new(Some(0.03), Some(0.01)).unwrap();
        });
        assert_holds(&job, &other, &[value]);
    }
    found
}

#[track_caller]
fn assert_unreliability(cases: &[(&str, f64)]) {
    for (text, value) in cases {
        let found = assert_value(&format!("{text} {RATES}"), "unreliability", *value);
        assert!(found.warnings.is_empty(), "{text}: {:?}", found.warnings);
    }
}

#[test]
fn static_gates() {
    let [a, b, c] = [1.0, 2.0, 3.0].map(gone);
    let two = a * b + a * c + b * c - 2.0 * a * b * c;
    assert_unreliability(&[
        ("Top and A B;", a * b),
        ("Top or A B;", gone(3.0)),
        ("Top 2of3 A B C;", two),
        ("Top vot2 A B C;", two),
        ("Top and X Y; X or A C; Y or B C;", c + (1.0 - c) * a * b),
    ]);
    assert_value(&format!("Top and A B; {RATES}"), "mttf", 1.0 + 0.5 - 1.0 / 3.0);
}

#[test]
fn priority_gates() {
    // With C, both children of the gate fail in the same step.
    let (both, first) = ("X or A C; Y or B C;", in_turn(&[6.0, 5.0]) / 6.0);
    assert_unreliability(&[
        ("Top pand A B;", in_turn(&[3.0, 2.0]) / 3.0),
        ("Top pand A B C;", in_turn(&[6.0, 5.0, 3.0]) / 6.0 * 0.4),
        ("Top por A B C;", wins(1.0, 5.0)),
        (&format!("Top pand X Y; {both}"), first + wins(3.0, 3.0)),
        (&format!("Top pand-excl X Y; {both}"), first),
        (&format!("Top por<= X Y; {both}"), wins(4.0, 2.0)),
        (&format!("Top por< X Y; {both}"), wins(1.0, 5.0)),
    ]);
    assert_value(&format!("Top pand A B; {RATES}"), "mttf", f64::INFINITY);
}

#[test]
fn spare_gates() {
    let warm = (in_turn(&[2.0, 4.0]) + in_turn(&[2.0, 1.0])) / 2.0;
    assert_unreliability(&[
        ("Top csp A S; S lambda=4;", in_turn(&[1.0, 4.0])),
        ("Top hsp A S; S lambda=4;", gone(1.0) * gone(4.0)),
        ("Top wsp A S; S lambda=4 dorm=0.25;", warm),
        ("Top spare A S; S lambda=4 dorm=0.25;", warm),
        ("Top csp A M; M or S T; S lambda=4; T lambda=5;", in_turn(&[1.0, 9.0])),
        ("Top csp A M; M csp S T; S lambda=4; T lambda=5;", in_turn(&[1.0, 4.0, 5.0])),
        (
            "Top or X Y; X csp A S; Y csp B S; S lambda=4;",
            (in_turn(&[3.0, 6.0]) + 2.0 * in_turn(&[3.0, 5.0])) / 3.0,
        ),
    ]);
    let unsaid = assert_value(
        &format!("Top wsp A S; S lambda=4; {RATES}"),
        "unreliability",
        gone(1.0) * gone(4.0),
    );
    assert!(unsaid.warnings[0].contains("m.dft:1:28: no `dorm` is given for the spare `S`"));
    let tied = assert_value(
        &format!("Top and X S; X csp A S; S lambda=4; {RATES}"),
        "unreliability",
        gone(1.0) * gone(4.0),
    );
    assert!(tied.warnings[0].contains("active from the start"));
}

#[test]
fn dependencies() {
    assert_unreliability(&[
        ("Top or A; D fdep C A;", gone(4.0)),
        ("Top or D A; D fdep C A;", gone(4.0)),
        ("Top and A B; D fdep A B; E fdep B A;", gone(3.0)),
        ("Top pand A B; D fdep A B;", wins(1.0, 2.0)),
        ("Top pand B A; D fdep A B;", in_turn(&[3.0, 1.0]) * 2.0 / 3.0),
        ("Top csp A S; S lambda=0; D fdep C A S;", gone(3.0)),
        ("Top or A; D pdep=0.25 C A;", 1.0 - exp(-1.0) * (1.0 - 0.25 * gone(3.0))),
        ("Top and X Y; X prob=0; Y prob=0; D pdep=0.25 C X Y;", 0.25 * gone(3.0)),
    ]);
}

#[test]
fn restrictions() {
    assert_unreliability(&[
        ("Top or B; R seq A B;", in_turn(&[1.0, 2.0])),
        ("Top or C; R seq A B C;", in_turn(&[1.0, 2.0, 3.0])),
        ("Top or B C; R seq A Top;", in_turn(&[1.0, 5.0])),
        ("Top or A; R mutex A B C;", wins(1.0, 5.0)),
        ("Top or A; X or B C; R mutex A X;", wins(1.0, 5.0)),
        ("Top or X; X prob=0; D fdep C X; R seq A X;", gone(1.0) * gone(3.0)),
    ]);
}

#[test]
fn events() {
    assert_unreliability(&[
        ("Top lambda=2 phases=3 interval=1;", 1.0 - 5.0 * exp(-2.0)),
        ("Top and A P; P prob=0.3 dorm=0;", 0.3 * gone(1.0)),
        ("Top and A P; P prob=1 cov=1 res=0 repl=1;", gone(1.0)),
        ("Top shape=2 rate=4;", gone(1.0 / 16.0)),
        ("Top and A W; W shape=2 scale=4;", gone(1.0) * gone(1.0 / 16.0)),
        ("Top mean=0.5 stddev=2;", erfc(0.25 / 2f64.sqrt()) / 2.0),
    ]);
    assert_value(
        "Top or V W; V shape=2 scale=4; W shape=2 scale=4;",
        "mttf",
        4.0 * tgamma(1.5) / 2f64.sqrt(),
    );
    assert_value("Top mean=0.5 stddev=1;", "mttf", exp(1.0));
    assert_value("Top csp A S; A lambda=1; S lambda=2 phases=3;", "mttf", 2.5);
    let cold = tree("Top csp A W; A lambda=1; W shape=2 scale=4;", "mttf");
    assert_holds(&cold, &run(&cold, |it| it.method = "auto".into()), &[1.0 + 4.0 * tgamma(1.5)]);
}

#[test]
fn repair() {
    let units = "A lambda=1 repair=3; B lambda=1 repair=3; C lambda=1 repair=9;";
    for (text, measure, value) in [
        ("Top and A B;", "unavailability", 1.0 / 16.0),
        ("Top and A B;", "mttf", 3.0),
        ("Top or A C;", "unreliability", gone(2.0)),
        ("Top and A B; D fdep C A B;", "unavailability", 0.1 + 0.9 / 16.0),
        ("Top pand A B;", "unavailability", 1.0 / 32.0),
        ("Top pand< A B;", "unavailability", 1.0 / 32.0),
        ("Top por A B;", "unavailability", 0.25 * 0.75),
        ("Top csp A B;", "mttf", 5.0),
        // A birth-death chain with the rates 1 and 1 up, 3 and 6 down.
        ("Top csp A B;", "unavailability", 1.0 / 25.0),
        ("Top or X; X csp A B; Y csp N B; N lambda=0;", "unavailability", 1.0 / 25.0),
        // Two gates and a spare that never fails: one of them is failed while both primaries are.
        ("Top or X Y; X csp A S; Y csp B S; S lambda=0;", "unavailability", 1.0 / 16.0),
        ("Top or A; R mutex A B;", "unavailability", 0.2),
    ] {
        assert_value(&format!("{text} {units}"), measure, value);
    }
}

#[test]
fn where_the_order_at_one_instant_counts_the_run_says_so() {
    let race = |order: &str, value| {
        let text = format!("Top pand X Y; X prob=0; Y prob=0; D fdep C {order}; {RATES}");
        assert_value(&text, "unreliability", value).warnings
    };
    assert!(
        race("X Y", gone(3.0))[0]
            .contains("`X` and `Y` can fail at the same instant, when `C` fails")
    );
    assert!(race("Y X", 0.0)[0].contains("their order can change the answer"));
    let text = format!("Top or Y; X csp P S; Y csp Q S; P or C; Q or C; S prob=0; {RATES}");
    assert!(
        assert_value(&text, "unreliability", gone(3.0)).warnings[0].contains("`X` claims first")
    );
    let text = "Top pand B C; S seq A B; D fdep X B; E fdep A C; X lambda=1; A lambda=1; B prob=0; C prob=0;";
    assert!(
        assert_value(text, "unreliability", in_turn(&[2.0, 1.0]) / 2.0).warnings[0]
            .contains("when `A` fails")
    );
    // One of them fails because the other has, so the order is given.
    assert_unreliability(&[(
        "Top pand X Y; X prob=0; Y prob=0; D fdep C X; E fdep X Y;",
        gone(3.0),
    )]);
}

#[test]
fn a_repair_rate_of_zero_changes_nothing() {
    let text = "param r = 0; Top pand X C; X lambda=1 repair=r; C lambda=3; D fdep C X;";
    assert_value(text, "unreliability", in_turn(&[4.0, 3.0]) / 4.0);
}

#[test]
fn mean_times_of_stiff_and_of_repaired_parts() {
    let many = |unit: &str| {
        let each =
            |text: &str| (0..20).map(|at| text.replace('#', &at.to_string())).collect::<String>();
        format!("Top or {}; {}", each("G# "), each(unit))
    };
    // Each is as good as exponential, so twenty last a twentieth as long.
    let repaired = many("G# and A# B#; A# lambda=1e-5 repair=1; B# lambda=1e-5 repair=1;");
    let stiff = many("G# and A# B#; A# lambda=1e3 phases=3; B# lambda=1e-6;");
    for (text, mean) in [(repaired, (3e-5 + 1.0) / 2e-10 / 20.0), (stiff, 1e6 / 20.0)] {
        let job = tree(&text, "mttf");
        let found =
            run(&job, |settings| settings.precision = Precision::new(Some(1e-3), None).unwrap());
        assert!(found.status == Status::Complete && found.results[0].samples < 10);
        assert_holds(&job, &found, &[mean]);
    }
}

#[test]
fn a_large_static_tree_keeps_the_digits_of_a_tiny_value() {
    let names: Vec<String> = (0..600).map(|at| format!("G{at}")).collect();
    let group =
        |at| format!("G{at} and Common X{at} Y{at}; X{at} lambda={at}e-30; Y{at} prob=1e-40;");
    let groups: String = (0..600).map(group).collect();
    let job =
        tree(&format!("Top or {}; Common lambda=1; {groups}", names.join(" ")), "unreliability");
    let found =
        run(&job, |settings| settings.precision = Precision::new(Some(1e-10), None).unwrap());
    assert_eq!(found.status, Status::Complete);
    assert_holds(&job, &found, &[gone(1.0) * 599.0 * 300.0 * 1e-70]);
}

/// The top event is the last of the gates.
fn random_tree(dice: &mut Dice) -> String {
    let repairs = dice.below(3) == 0;
    let event = |at: usize| match dice.below(8) {
        0 => format!("E{at} prob=0.3;"),
        kind => {
            let repair = if repairs && kind > 3 { "repair=2" } else { "" };
            format!("E{at} lambda={} dorm=0.5 phases={} {repair};", 0.2 * kind as f64, 1 + kind / 7)
        }
    };
    let mut text: String = (0..8).map(event).collect();
    for at in 8..14 {
        let first = dice.below(at);
        let [second, third] = [1, 2].map(|step| (first + step + 2 * dice.below(3)) % at);
        let kinds = ["and", "or", "or", "vot2", "vot2", "pand", "por<"];
        text += &match at {
            8 => format!("E8 wsp E0 E1; D fdep E7 E{};", dice.below(7)),
            _ => format!(
                "E{at} {} E{} E{} E{};",
                kinds[dice.below(if at < 11 { 7 } else { 5 })],
                first,
                second,
                third
            ),
        };
    }
    text + "Top or E13 E12;"
}

#[test]
fn random_trees_give_the_same_apart_as_whole() {
    let mut compared = 0;
    for seed in 0..count(60) {
        let mut job = tree(&random_tree(&mut Dice::new(seed)), "");
        // A number in a property hides the structure of the condition.
        let forms = [
            "P=? [ F<=1 ? ]",
            "P=? [ G<=9 !? ]",
            "P=? [ F=2 ? ]",
            "P=? [ F ? ]",
            "S=? [ ? ]",
            "R=? [ F ? ]",
        ];
        let [apart, whole] = ["\"Top\"", "(min(\"Top\" ? 1 : 0, 5) * 2 > 1)"].map(|top| {
            job.input.measures.clear();
            job.input.properties =
                forms.map(|form| form.replace("? ]", &format!("{top} ]"))).into();
            job.settings.precision = Precision::new(Some(1e-6), Some(1e-12)).unwrap();
            sanderling::run(job.clone(), 1)
        });
        let (Ok(apart), Ok(whole)) = (apart, whole) else { continue };
        assert!(apart.status == Status::Complete && whole.status == Status::Complete);
        for (a, b) in apart.results.iter().zip(&whole.results) {
            assert!(
                a.lower.0 <= b.upper.0 && b.lower.0 <= a.upper.0,
                "{a:?}\n{b:?}\n{}",
                job.input.model.text
            );
            compared += usize::from(a.samples < b.samples);
        }
    }
    assert!(compared >= 100, "{compared}");
}
