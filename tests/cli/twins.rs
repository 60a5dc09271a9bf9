//! A replicated model, which takes every shortcut of the simulator, against its twin in which each
//! replica is written out.

use crate::support::Sandbox;

const MACHINES: usize = 14;

fn assert_twins_agree(activities: &str) {
    let common = format!(
        "enum State {{ up, waiting, mending }}
         model Machine(crews: int, hot: bool, number: int) {{
           place state: State = up
           reward cost {{ rate 1 when state == waiting; impulse 2 + number % 2 on mend }}
           {activities}
         }}
         place crews: 0..3 = 3
         place hot = false
         activity weather: exp(1) {{ hot = not hot }}"
    );
    let measures = |down: &str, cost: &str| {
        format!(
            "measure down = at([1, 6], {down})\nmeasure many = reach(4, {down} > 7)\nmeasure cost = total(2..6, {cost})"
        )
    };
    let replicated = format!(
        "{common}\nreplicate machine[{MACHINES}] = Machine(crews, hot, index)\n{}",
        measures("count(machine.state != up)", "machine.cost")
    );
    let each = |pattern: &str, separator: &str| {
        (0..MACHINES)
            .map(|n| pattern.replace('#', &n.to_string()))
            .collect::<Vec<_>>()
            .join(separator)
    };
    let written_out = format!(
        "{common}\n{}\nreward cost {{ {} }}\n{}",
        each("join m# = Machine(crews, hot, #)", "\n"),
        each("rate 1 when m#.state == waiting; impulse 2 + # % 2 on m#.mend", "\n"),
        measures(&format!("({})", each("(if m#.state != up then 1 else 0)", " + ")), "cost")
    );

    let [first, second] = [replicated, written_out]
        .map(|model| Sandbox::with("m.san", model).solve("m.san --replications 40000").results);
    assert_eq!(first.len(), 4);
    for (a, b) in first.iter().zip(&second) {
        let [half_a, half_b] = [a, b].map(|row| (row.upper.0 - row.lower.0) / 2.0);
        let (estimate, difference) =
            (a.estimate.unwrap().0, a.estimate.unwrap().0 - b.estimate.unwrap().0);
        assert!(difference * difference <= half_a * half_a + half_b * half_b, "{a:?}\n{b:?}");
        assert!(0.0 < half_a && half_a < 0.1 * estimate, "{a:?} is too wide to show anything");
    }
}

#[test]
fn with_exponential_delays() {
    assert_twins_agree(
        "activity fail: exp(if hot then 0.6 else 0.2) when state == up { state = waiting }
         activity start: exp(5) when state == waiting and crews > 0 { state = mending; crews -= 1 }
         activity mend: exp(1 + number % 3) when state == mending { state = up; crews += 1 }",
    );
}

#[test]
fn with_general_delays_and_reactivation() {
    assert_twins_agree(
        "activity fail: weibull(shape: 2, scale: if hot then 1 else 3) when state == up reactivate when hot changes { state = waiting }
         activity start: instant(weight: 1) when state == waiting and crews > 0 { state = mending; crews -= 1 }
         activity mend: uniform(0.2, 1) when state == mending reactivate when crews == 0 and hot { state = up; crews += 1 }",
    );
}

#[test]
fn with_ties_between_equal_delays() {
    assert_twins_agree(
        "activity fail: geometric(p: 0.25, step: 0.5) when state == up { state = waiting }
         activity start: deterministic(0.5) when state == waiting and crews > 0 { state = mending; crews -= 1 }
         activity mend: deterministic(0.5) when state == mending and not hot { state = up; crews += 1 }",
    );
}
