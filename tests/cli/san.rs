//! The SAN language against closed forms, and the commands around it.

use libm::exp;
use sanderling::Guarantee;

use crate::cluster::{coordinator, worker};
use crate::support::{Sandbox, assert_holds, assert_measures};

#[test]
fn every_kind_of_reward_variable() {
    assert_measures(
        "place n: int
         activity tick: exp(2) { n += 1; case heads: 0.25 { }; case tails: else { } }
         reward pay { rate 3; impulse 10 on tick.heads }
         measure curve = at([1, 3], n)
         measure still = at(0.5, n == 0)
         measure with_latest_impulse = at(1, pay)
         measure count = total(1..4, tick.tails)
         measure mean = average(2, n)
         measure third = reach(1, n >= 3)
         measure window = reach(1..2, n == 0)
         measure wait = time_to(n == 5)
         measure earned = total_until(n == 4, pay)
         measure gap = between(2, 5, tick)
         measure first = between(0, 1, tick.heads)",
        &[
            2.0,
            6.0,
            exp(-1.0),
            3.0 + 2.5 * (1.0 - exp(-2.0)),
            4.5,
            2.0,
            1.0 - 5.0 * exp(-2.0),
            exp(-2.0),
            2.5,
            16.0,
            1.5,
            2.0,
        ],
    );
}

#[test]
fn effects_run_in_order_over_arrays_enums_and_reals() {
    let document = Sandbox::with(
        "m.san",
        "enum Colour { red, green }
         enum Fruit { green, ripe }
         let weights = [[1, 2], [3, 4]]
         let twice(x) = 2 * x
         place grid[2, 2]: 0..9 = weights
         place row[3] = index * 10
         place level = 0.5
         place colour = red
         activity step: deterministic(1) when colour != green {
           let before = grid[0, 0]
           for i in 0..1 { for j in 0..1 { grid[i][j] = weights[j][i] + before } }
           for cell in row { cell += sum(grid) }
           level *= twice(grid[0, 1])
           if level > 9 { colour = red } else if level == 4 { colour = Colour.green }
         }
         measure a = at(1, grid[0, 1] + level)
         measure b = at(2, max(row) - min(i in 1..2: row[i]) + div(-7, 2) + -7 % 3 + -2^2)
         measure c = total(5, step)",
    )
    .solve("m.san");
    let found: Vec<_> =
        document.results.iter().map(|row| (row.lower.0, row.upper.0, row.guarantee)).collect();
    assert_eq!(found, [8.0, 4.0, 1.0].map(|value| (value, value, Guarantee::Bound)));
}

#[test]
fn nested_replicas_share_places_and_know_their_index() {
    let up = |rate: f64| exp(-rate);
    let rack = |r: f64| up(0.1 * (r + 1.0)) * up(0.1 * (r + 2.0));
    assert_measures(
        "model Server(rate: real, losses: int) {
           place up = true
           activity fail: exp(rate) when up { up = false; losses += 1 }
           reward cost { rate 1 when up }
         }
         model Rack {
           let number = index
           place losses: 0..2
           replicate server[2] = Server(0.1 * (number + index + 1), losses)
         }
         replicate rack[3] = Rack
         measure whole_racks = at(1, count(r in rack: all(r.server.up)))
         measure one = at(1, rack[2].server[1].up)
         measure failures = total(1, rack[1].server.fail)
         measure working = at(1, rack.server.cost)
         measure shared = at(1, sum(rack.losses * count(rack.server.index == 0)))",
        &[
            rack(0.0) + rack(1.0) + rack(2.0),
            up(0.4),
            2.0 - up(0.2) - up(0.3),
            up(0.1) + 2.0 * up(0.2) + 2.0 * up(0.3) + up(0.4),
            6.0 - up(0.1) - 2.0 * up(0.2) - 2.0 * up(0.3) - up(0.4),
        ],
    );
}

#[test]
fn labels_take_all_replicas_or_any_one() {
    assert_measures(
        "model Boss(delay: real, go: label) { activity call: deterministic(delay) on go }
         model Shock(hit: label) { activity strike: exp(0.5) on hit }
         model Lamp(hit: label, go: label) {
           place lit = true
           activity break: exp(2) on any hit when lit { lit = false }
           activity renew on go { case 0.5 { lit = true }; case else { } }
         }
         label hit
         label go
         join shock = Shock(hit)
         join boss = Boss(1, go)
         replicate lamp[20] = Lamp(hit, go)
         measure lit = at([0.5, 1], count(lamp.lit))
         measure hits = total(0.5, lamp.break)",
        &[20.0 * exp(-0.5), 10.0 + 10.0 * exp(-1.0), 20.0 - 20.0 * exp(-0.5)],
    );
}

#[test]
fn a_delay_is_kept_until_it_is_disabled_or_reactivated() {
    let model = |clause: &str| {
        format!(
            "place beat = 0
             place done = false
             activity tick: deterministic(1) when beat < 3 {{ beat += 1 }}
             activity finish: deterministic(2.5) {clause} {{ done = true }}
             measure finished = time_to(done)"
        )
    };
    assert_measures(&model(""), &[2.5]);
    assert_measures(&model("when beat != 1"), &[4.5]);
    assert_measures(&model("reactivate when beat >= 1"), &[3.5]);
    assert_measures(&model("reactivate when beat changes"), &[5.5]);
}

#[test]
fn an_unstable_marking_disables_nothing_and_is_not_measured() {
    assert_measures(
        "place blip = false
         place done = false
         activity glitch: deterministic(1) { blip = true }
         activity clear: instant when blip { blip = false }
         activity finish: deterministic(2.5) when not blip { done = true }
         measure finished = time_to(done)
         measure seen = reach(5, blip)",
        &[2.5, 0.0],
    );
}

#[test]
fn ties_go_by_priority_and_then_as_written_out() {
    assert_measures(
        "model Pair(log: int, first: int) {
           activity a: deterministic(1) { log = 10 * log + first }
           activity b: deterministic(1) { log = 10 * log + first + 1 }
         }
         place log = 0
         activity early: deterministic(1) { log = 10 * log + 2 }
         replicate pair[2] = Pair(log, 3 + 2 * index)
         activity urgent: deterministic(1) priority 1 { log = 10 * log + 1 }
         measure order = at(1, log)",
        &[123_456.0],
    );
}

#[test]
fn weights_and_priorities_decide_between_instantaneous_activities() {
    assert_measures(
        "place token = true
         place winner = 0
         place tries = 0
         activity a: instant(weight: 1) when token { token = false; winner = 1 }
         activity b: instant(weight: 3) when token { token = false; winner = 2 }
         activity c: instant priority -1 when token { token = false; winner = 3 }
         activity retry: instant priority -1 when tries % 2 == 0 { case 0.2 { tries += 1 }; case else { tries += 2 } }
         measure won = at(0, winner)
         measure retried = total(1, retry)",
        &[1.75, 5.0],
    );
}

#[test]
fn instantaneous_activities_whose_order_does_not_matter_need_no_weights() {
    assert_measures(
        "model Sensor(alarm: bool, heard: int) {
           place awake = false
           activity wake: instant when alarm and not awake { awake = true; heard += 1 }
         }
         place alarm = false
         place heard = 0
         place x = 0
         place y = 0
         replicate sensor[500] = Sensor(alarm, heard)
         activity ring: exp(1) when not alarm { alarm = true }
         activity left: instant when x == 0 { case 0.5 { x = 1 }; case else { x = 2 }; y = max(y, 1) }
         activity right: instant when y < 2 { y = 2 }
         measure woken = at(1, heard + x + y)",
        &[500.0 * (1.0 - exp(-1.0)) + 3.5],
    );
}

#[test]
fn a_lower_priority_and_sums_of_reals_do_not_make_an_order_matter() {
    assert_measures(
        "model Pump(cost: real) { place up = true; activity trip: instant when up { up = false; cost += 0.1 * index } }
         place cost = 0.0
         place alarm = false
         replicate pump[40] = Pump(cost)
         activity ring: instant priority -1 when not alarm and not any(pump.up) { alarm = true }
         measure paid = at(1, if alarm then cost else 0)",
        &[78.0],
    );
}

#[test]
fn only_the_last_marking_of_an_instant_counts() {
    assert_measures(
        "place n = 0
         activity first: deterministic(0) when n == 0 { n = 1 }
         activity second: deterministic(1) when n < 3 { n += 1 }
         activity third: deterministic(1) when n < 3 { n += 1 }
         measure at_the_start = at(0, n == 0)
         measure in_between = reach(2, n == 2)",
        &[0.0, 0.0],
    );
}

#[test]
fn rounding_leaves_nothing_to_the_last_case() {
    assert_measures(
        "place n = 0
         activity toss: exp(1) when n == 0 { case 0.7 { n = 1 }; case 0.2 { n = 1 }; case 0.1 { n = 1 }; case else { n = 2 } }
         measure wait = time_to(n == 1)",
        &[1.0],
    );
}

#[test]
fn a_sum_in_a_named_expression_or_an_impulse_ranges_afresh() {
    assert_measures(
        "model Clock { activity tick: deterministic(1) }
         model Rack(clock) { place size = 2; activity look: deterministic(1) }
         join clock = Clock
         replicate rack[3] = Rack(clock)
         let all_times(k) = k * sum(rack.size)
         reward seen { impulse rack.size * sum(rack.size) on rack.look }
         measure nested = at(1, sum(rack.size * all_times(1)))
         measure looked = total(1, seen)
         measure ticks = total(2, rack[0].clock.tick)",
        &[36.0, 36.0, 2.0],
    );
}

#[test]
fn properties_use_the_names_of_the_top_level() {
    let sandbox = Sandbox::with(
        "m.san",
        "enum Health { good, bad }
         param start = good
         model Unit { place health = start; activity fail: exp(1) when health == good { health = bad } }
         join unit = Unit
         let down = unit.health == bad
         reward uptime { rate 1 when not down }
         measure unused = at(1, down)",
    );
    let line = "m.san --property 'P=? [ F<=1 \"down\" ]' --property 'R{\"uptime\"}=? [ F unit.health=bad ]'";
    let rows = sandbox.solve(line).results;
    assert_eq!(rows.len(), 2);
    assert_holds(&rows[0], 1.0 - exp(-1.0));
    assert_holds(&rows[1], 1.0);
    assert_eq!(sandbox.solve(&format!("{line} --set start=bad")).results[1].upper.0, 0.0);
}

#[test]
fn imports_travel_with_a_submitted_run() {
    let sandbox = Sandbox::with(
        "study/main.san",
        "import \"../lib/unit.san\"\nimport \"../lib/./rates.san\"\njoin unit = Unit\nmeasure gone = reach(1, not unit.up)",
    );
    sandbox.write("lib/unit.san", "import \"rates.san\"\nmodel Unit { place up = true; activity fail: exp(rate) when up { up = false } }");
    sandbox.write("lib/rates.san", "import \"unit.san\"\nparam rate = 2.0");
    let local = sandbox.solve("study/main.san");
    assert_holds(&local.results[0], 1.0 - exp(-2.0));

    let _coordinator = coordinator(&sandbox);
    assert_eq!(sandbox.run("submit study/main.san --seed 1 --confidence 0.99999 --detach").code, 0);
    std::fs::remove_dir_all(sandbox.path().join("lib")).unwrap();
    let _worker = worker(&sandbox);
    assert_eq!(sandbox.run("results 1 --format json").document(0).results, local.results);
    sandbox.run("run study/main.san").assert_fails(2, "main.san:1:8");
}

#[test]
fn a_trace_shows_markings_and_event_lists() {
    let sandbox = Sandbox::with(
        "m.san",
        "enum Phase { idle, busy }
         model Server { place phase = idle; activity serve: deterministic(2) when phase == busy { phase = idle } }
         replicate server[2] = Server
         place waiting = 1
         activity arrive: exp(1) { waiting += 1 }
         activity start: instant when waiting > 0 and server[0].phase == idle { waiting -= 1; server[0].phase = busy }",
    );
    let trace = |options: &str| sandbox.run(&format!("trace m.san --seed 1 {options}")).stdout;
    insta::assert_snapshot!(
        [
            trace("--until 2 -v"),
            trace("--events 2 --format csv"),
            trace("--events 1 --format json")
        ]
        .join("\n")
    );
}

#[test]
fn every_example_is_written_out_clean_and_runs() {
    let sandbox = Sandbox::with("empty", "");
    let listing = sandbox.run("example").stdout;
    let names: Vec<&str> =
        listing.lines().filter_map(|line| line.split_once(".san ")).map(|(name, _)| name).collect();
    let shipped =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/models")).unwrap().count();
    assert_eq!(listing.lines().count(), shipped);
    for name in names {
        assert_eq!(sandbox.run(&format!("example {name} --save")).code, 0);
        let checked = sandbox.run(&format!("check {name}.san"));
        assert_eq!((checked.code, checked.stderr.as_str()), (0, ""));
        let text = sandbox.run(&format!("example {name}")).stdout;
        let method = if text.contains("use --method paths") { "paths" } else { "auto" };
        sandbox.solve(&format!("{name}.san --method {method} --rel 0.1 --max-time 200s"));
    }
    sandbox.run("example csma --save").assert_fails(1, "exists");
    sandbox.run("example cmsa").assert_fails(2, "did you mean `csma`");
    insta::assert_snapshot!(sandbox.run("check csma.san --dot").stdout);
}

#[test]
fn models_past_the_limits_are_refused() {
    let refused = |text: String, words: &str| {
        Sandbox::with("m.san", text).run("check m.san").assert_fails(2, words)
    };
    let unit = "model M0 { place x = 0; activity a: exp(1) { x = 1 } }\n";
    refused(format!("{unit}replicate m[1000000000] = M0"), "past the limit");
    let doubling: String = (1..30)
        .map(|n| format!("model M{n} {{ join a = M{0}; join b = M{0} }}\n", n - 1))
        .collect();
    refused(format!("{unit}{doubling}join m = M29"), "past the limit");
    refused(format!("{unit}join m = M0\nlet f(x) = f(x) + f(x)\nlet y = f(1)"), "past the limit");
    refused(format!("place x = {}0", "-".repeat(100_000)), "levels of nesting");
    refused(
        "place n: int\nactivity a: exp(1) { for i in 0..n { n += 1 } }".into(),
        "must be bounded",
    );
    for statement in ["let t = #", "if # > 0 { x = 1 }", "all[min(#, 0)] = 1"] {
        let statement = statement.replace('#', "sum(j in 0..9999: x + j)");
        refused(
            format!(
                "place x: 0..1; place all[1] = 0; activity a: exp(1) {{ for i in 0..9999 {{ {statement} }} }}"
            ),
            "may repeat more than",
        );
    }
    refused(
        format!("let f(x) = [x, x]; let y = {}0{}", "f(".repeat(40), ")".repeat(40)),
        "past the limit",
    );
    let lists: String = (1..40).map(|n| format!("let a{n} = [a{0}, a{0}]\n", n - 1)).collect();
    refused(format!("let a0 = []\n{lists}"), "past the limit");
}

#[test]
fn a_deep_nest_of_short_sums_is_read() {
    let nest: String = (0..40).map(|n| format!("sum(i{n} in 0..0: ")).collect();
    let model = format!(
        "place x = 3; activity a: exp(1) {{ x = 3 }}; measure m = at(1, {nest}x{})",
        ")".repeat(40)
    );
    assert_eq!(Sandbox::with("m.san", model).run("check m.san").code, 0);
}
