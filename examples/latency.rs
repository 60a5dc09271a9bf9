//! A simulator for `--external`, whose death test is a performance criterion.
//!
//! Control messages pass through three subsystems in series. Each serves them at a speed that is
//! proportional to its working units, so failures make queues build up. The system has failed when
//! more than one message in a hundred misses its deadline, which a small simulation decides.
//!
//! ```sh
//! cargo build --release --example latency
//! sanderling run --external target/release/examples/latency --time 10
//! ```
//!
//! It uses nothing of Sanderling's: all it does is answer lines, as `docs/external.md` describes.

use std::io::{self, BufRead, Write};

/// Each subsystem's name, its units, and the failure rate of one, per hour.
const SUBSYSTEMS: [(&str, u32, f64); 3] =
    [("sensing", 3, 1e-4), ("network", 4, 2e-4), ("control", 3, 5e-5)];
const MESSAGES: usize = 2000;

/// The working units of each subsystem.
type State = [u32; 3];

fn show(state: State) -> String {
    state.map(|working| working.to_string()).join("-")
}

fn parse(text: &str) -> Option<State> {
    let counts: Vec<u32> =
        text.split('-').map(|count| count.parse().ok()).collect::<Option<_>>()?;
    counts.try_into().ok()
}

/// The latency, in milliseconds, that 99 messages in a hundred stay within.
///
/// Every call draws the same random numbers, because a state must always get the same verdict.
fn latency(state: State) -> f64 {
    let mut random: u64 = 1;
    let mut uniform = || {
        random =
            random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (random >> 11) as f64 / (1u64 << 53) as f64
    };
    let (mut sent, mut free_at, mut latencies) = (0.0, [0.0; 3], Vec::new());
    for _ in 0..MESSAGES {
        sent += 4.0 * uniform();
        let mut now: f64 = sent;
        for (free_at, working) in free_at.iter_mut().zip(state) {
            now = now.max(*free_at) + (1.0 + uniform()) / f64::from(working);
            *free_at = now;
        }
        latencies.push(now - sent);
    }
    latencies.sort_by(f64::total_cmp);
    latencies[MESSAGES * 99 / 100]
}

fn is_late(state: State, limit: f64) -> bool {
    state.contains(&0) || latency(state) > limit
}

fn successors(state: State) -> String {
    let failures = SUBSYSTEMS.iter().enumerate().filter(|(at, _)| state[*at] > 0).map(
        |(at, (name, _, rate))| {
            let mut next = state;
            next[at] -= 1;
            format!("{:e} {} {name}.fail\n", rate * f64::from(state[at]), show(next))
        },
    );
    failures.collect::<String>() + "end"
}

fn answer(line: &str, deadline: &mut f64) -> Option<String> {
    Some(match line.split(' ').collect::<Vec<_>>()[..] {
        ["sanderling", "1"] => "ready slow".into(),
        ["set", "deadline", value] => {
            *deadline = value.parse().ok()?;
            "ok".into()
        }
        ["set", ..] => "error the only parameter is `deadline`".into(),
        ["initial"] => show(SUBSYSTEMS.map(|(_, units, _)| units)),
        ["dead", state] => if is_late(parse(state)?, *deadline) { "yes" } else { "no" }.into(),
        ["notable", state] => {
            if is_late(parse(state)?, *deadline / 2.0) { "slow" } else { "none" }.into()
        }
        ["successors", state] => successors(parse(state)?),
        _ => return None,
    })
}

fn main() -> io::Result<()> {
    let (mut deadline, mut output) = (6.0, io::stdout().lock());
    for line in io::stdin().lock().lines() {
        let reply = answer(&line?, &mut deadline);
        writeln!(output, "{}", reply.as_deref().unwrap_or("error I do not understand that"))?;
        output.flush()?;
    }
    Ok(())
}
