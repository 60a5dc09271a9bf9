//! A chi-squared test of every way to write a delay, against its distribution function.

use libm::{erfc, exp, log, tgamma};
use statrs::distribution::{
    Beta, Binomial, ChiSquared, ContinuousCDF, DiscreteCDF, Gamma, LogNormal, Triangular, Weibull,
};

use crate::support::Sandbox;

const REPLICATIONS: f64 = 100_000.0;

/// Counts the completions in forty bins up to `end`, and beyond.
#[track_caller]
fn assert_fits(delay: &str, end: f64, cdf: impl Fn(f64) -> f64) {
    let model = format!(
        "place done = false
         activity finish: {delay} when not done {{ done = true }}
         measure finished = reach(steps(0, {end}, 40), done)"
    );
    let rows = Sandbox::with("m.san", model)
        .solve(&format!("m.san --replications {REPLICATIONS}"))
        .results;
    let points = rows.iter().map(|row| [row.estimate.unwrap().0, cdf(row.time.unwrap())]);
    let points: Vec<[f64; 2]> = [[0.0; 2]].into_iter().chain(points).chain([[1.0; 2]]).collect();

    // Neighbouring bins are pooled until enough is expected in each.
    let (mut bins, mut pooled) = (Vec::new(), [0.0; 2]);
    for pair in points.windows(2) {
        let bin = [0, 1].map(|side| REPLICATIONS * (pair[1][side] - pair[0][side]));
        assert!(bin[1] > 0.0 || bin[0] == 0.0, "{delay} gave a time that it cannot");
        pooled = [pooled[0] + bin[0], pooled[1] + bin[1]];
        if pooled[1] >= 20.0 {
            bins.push(std::mem::take(&mut pooled));
        }
    }
    let last = bins.len() - 1;
    bins[last] = [bins[last][0] + pooled[0], bins[last][1] + pooled[1]];
    let chi: f64 = bins
        .iter()
        .map(|[found, expected]| (found - expected) * (found - expected) / expected)
        .sum();
    let p = ChiSquared::new(last.max(1) as f64).unwrap().sf(chi);
    assert!(p > 1e-4, "{delay}: chi-squared is {chi} on {last} degrees of freedom");
}

#[test]
fn exponential_and_its_mixtures() {
    assert_fits("exp(2)", 3.0, |t| 1.0 - exp(-2.0 * t));
    assert_fits("exp(mean: 2)", 9.0, |t| 1.0 - exp(-t / 2.0));
    let mixture = |t: f64| 1.0 - 0.3 * exp(-4.0 * t) - 0.7 * exp(-t / 2.0);
    assert_fits("hyperexp(probabilities: [0.3, 0.7], rates: [4, 0.5])", 6.0, mixture);
    assert_fits("hyperexp(probabilities: [0.3, 0.7], means: [0.25, 2])", 6.0, mixture);
}

#[test]
fn gamma_and_erlang() {
    for (delay, shape, rate) in [
        ("erlang(phases: 3, mean: 1.5)", 3.0, 2.0),
        ("erlang(phases: 3, phase_rate: 1.5)", 3.0, 1.5),
        ("gamma(shape: 2.5, scale: 0.5)", 2.5, 2.0),
        ("gamma(shape: 0.3, rate: 0.5)", 0.3, 0.5),
        ("gamma(shape: 40, mean: 2)", 40.0, 20.0),
        ("gamma(mean: 2, cv: 2)", 0.25, 0.125),
    ] {
        assert_fits(delay, 4.0, |t| Gamma::new(shape, rate).unwrap().cdf(t));
    }
}

#[test]
fn weibull_and_lognormal() {
    assert_fits("weibull(shape: 2, scale: 3)", 7.0, |t| Weibull::new(2.0, 3.0).unwrap().cdf(t));
    assert_fits("weibull(shape: 0.7, mean: 2)", 7.0, |t| {
        Weibull::new(0.7, 2.0 / tgamma(1.0 + 1.0 / 0.7)).unwrap().cdf(t)
    });
    for (delay, mu, sigma) in [
        ("lognormal(mu: 0.5, sigma: 0.8)", 0.5, 0.8),
        ("lognormal(median: 2, sigma: 0.3)", log(2.0), 0.3),
        ("lognormal(mean: 2, sd: 1)", log(4.0 / 5f64.sqrt()), log(1.25).sqrt()),
    ] {
        assert_fits(delay, 6.0, |t| LogNormal::new(mu, sigma).unwrap().cdf(t));
    }
}

#[test]
fn truncated_normal_near_the_mean_and_far_from_it() {
    for (mu, sigma, low, high) in [
        (1.0, 1.0, 0.0, 9.0),
        (2.0, 2.0, 1.0, 3.5),
        (-10.0, 2.0, 0.0, 3.0),
        (14.0, 2.0, 1.0, 4.0),
        (-4.0, 4.0, 0.5, 4.0),
    ] {
        let beyond = |t: f64| {
            erfc(
                f64::copysign(1.0, low + high - 2.0 * mu) * (t.clamp(low, high) - mu)
                    / (sigma * 2f64.sqrt()),
            )
        };
        let delay = format!("truncated_normal(mu: {mu}, sigma: {sigma}, low: {low}, high: {high})");
        assert_fits(&delay, 4.0, |t| (beyond(low) - beyond(t)) / (beyond(low) - beyond(high)));
    }
    assert_fits("truncated_normal(mu: 0, sigma: 2)", 6.0, |t| 1.0 - erfc(t / 8f64.sqrt()));
}

#[test]
fn bounded_distributions() {
    assert_fits("uniform(1, 3)", 4.0, |t| ((t - 1.0) / 2.0).clamp(0.0, 1.0));
    assert_fits("triangular(1, 1.5, 4)", 5.0, |t| Triangular::new(1.0, 4.0, 1.5).unwrap().cdf(t));
    assert_fits("beta(alpha: 0.5, beta: 0.7)", 1.0, |t| Beta::new(0.5, 0.7).unwrap().cdf(t));
    assert_fits("beta(alpha: 2, beta: 5, low: 1, high: 3)", 4.0, |t| {
        Beta::new(2.0, 5.0).unwrap().cdf((t - 1.0) / 2.0)
    });
}

#[test]
fn discrete_distributions() {
    assert_fits("deterministic(2)", 4.0, |t| if t < 2.0 { 0.0 } else { 1.0 });
    assert_fits("geometric(p: 0.2)", 20.0, |t| 1.0 - libm::pow(0.8, t.floor()));
    assert_fits("geometric(p: 0.6, step: 2)", 20.0, |t| 1.0 - libm::pow(0.4, (t / 2.0).floor()));
    assert_fits("binomial(trials: 6, p: 0.3)", 10.0, |t| {
        Binomial::new(0.3, 6).unwrap().cdf(t as u64)
    });
    assert_fits("binomial(trials: 500, p: 0.1, step: 0.5)", 40.0, |t| {
        Binomial::new(0.1, 500).unwrap().cdf((2.0 * t) as u64)
    });
    let steps = |points: [(f64, f64); 3]| {
        move |t: f64| points.iter().filter(|point| point.0 <= t).map(|point| point.1).sum()
    };
    assert_fits(
        "empirical([3, 1, 1])",
        4.0,
        steps([(1.0, 2.0 / 3.0), (3.0, 1.0 / 3.0), (9.0, 0.0)]),
    );
    assert_fits(
        "empirical(values: [1, 2, 3], weights: [1, 0, 3])",
        4.0,
        steps([(1.0, 0.25), (2.0, 0.0), (3.0, 0.75)]),
    );
}

/// So many clocks make the simulator read ahead.
#[test]
fn very_many_clocks_keep_their_delays() {
    let model = "model Unit(open: bool) {
          place up = true
          activity fail: uniform(0, 2) when up and open { up = false }
        }
        place open = true
        activity close: uniform(1, 1.001) when open { open = false }
        replicate unit[40000] = Unit(open)
        measure left = at(1.5, count(unit.up))";
    let document = Sandbox::with("m.san", model).solve("m.san --replications 12");
    crate::support::assert_holds(&document.results[0], 40_000.0 * (1.0 - 1.0005 / 2.0));
}
