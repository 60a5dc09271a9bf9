//! Delays. Each distribution may be written with several sets of arguments, which are converted to
//! the parameters that the model has.

use sanderling_model::{
    Allowed, Binary, Delay, Diagnostic, Distribution, Expr, Span, Timing, Type, Unary,
};

use super::Lowering;
use super::meaning::Meaning;
use crate::cursor::Parsed;
use crate::lexer::Token;
use crate::san::syntax::{Argument, Expression};

/// Each delay, whether its first form may be written without names, and its forms. An argument that
/// ends in `?` may be left out.
const DELAYS: &[(&str, bool, &[&str])] = &[
    ("instant", false, &["weight?"]),
    ("exp", true, &["rate", "mean"]),
    ("deterministic", true, &["time"]),
    ("uniform", true, &["low high"]),
    ("erlang", false, &["phases mean", "phases phase_rate"]),
    ("gamma", false, &["shape scale", "shape rate", "shape mean", "mean cv"]),
    ("weibull", false, &["shape scale", "shape mean"]),
    ("lognormal", false, &["mu sigma", "median sigma", "mean sd"]),
    ("truncated_normal", false, &["mu sigma low? high?"]),
    ("triangular", true, &["low mode high"]),
    ("beta", false, &["alpha beta low? high?"]),
    ("hyperexp", false, &["probabilities rates", "probabilities means"]),
    ("geometric", false, &["p step?"]),
    ("binomial", false, &["trials p step?"]),
    ("empirical", true, &["values weights?"]),
];

/// Names that a newcomer may try.
const SYNONYMS: [(&str, &str); 9] = [
    ("exponential", "exp"),
    ("det", "deterministic"),
    ("constant", "deterministic"),
    ("fixed", "deterministic"),
    ("normal", "truncated_normal"),
    ("hyperexponential", "hyperexp"),
    ("immediate", "instant"),
    ("instantaneous", "instant"),
    ("discrete", "empirical"),
];

/// The arguments of a delay by name, if they make one of its forms.
fn by_name<'s, 'a>(
    kind: Token,
    arguments: &'s [Argument<'a>],
) -> Parsed<Vec<(&'a str, &'s Expression<'a>)>> {
    let Some(&(_, positional, forms)) = DELAYS.iter().find(|delay| delay.0 == kind.text) else {
        let error = Diagnostic::at(kind.span, format!("unknown delay `{}`", kind.text));
        return Err(match SYNONYMS.iter().find(|pair| pair.0 == kind.text) {
            Some((_, meant)) => error.hint(format!("did you mean `{meant}`?")),
            None => error.suggest(kind.text, "delays", DELAYS.iter().map(|delay| delay.0)),
        });
    };
    let refuse = |problem: &str| {
        let written = |form: &&str| {
            let names: Vec<String> =
                form.split(' ').map(|name| format!("{}: …", name.trim_end_matches('?'))).collect();
            format!("`{}({})`", kind.text, names.join(", "))
        };
        let forms: Vec<String> = forms.iter().map(written).collect();
        Diagnostic::at(kind.span, format!("the arguments of `{}` {problem}", kind.text))
            .hint(format!("write {}", forms.join(" or ")))
    };
    let mut named = Vec::new();
    for (position, Argument { name, value }) in arguments.iter().enumerate() {
        let implied = || forms[0].split(' ').nth(position).map(|name| name.trim_end_matches('?'));
        match name {
            Some(name) => named.push((name.text, value)),
            None if !positional => {
                return Err(refuse("are easy to confuse, so they must be named"));
            }
            None => named.push((implied().ok_or_else(|| refuse("are too many"))?, value)),
        }
    }
    let given =
        |name: &str| named.iter().filter(|(given, _)| *given == name.trim_end_matches('?')).count();
    let fits = |form: &&str| {
        form.split(' ').all(|name| given(name) == 1 || (given(name) == 0 && name.ends_with('?')))
            && form.split(' ').map(given).sum::<usize>() == named.len()
    };
    if forms.iter().any(fits) { Ok(named) } else { Err(refuse("do not fit")) }
}

/// Lowered arguments. A single number is a list of one.
struct Given<'a> {
    values: Vec<(&'a str, Vec<Expr>)>,
    span: Span,
}

fn op(op: Binary, a: &Expr, b: &Expr) -> Expr {
    Expr::binary(op, a.clone(), b.clone(), b.span())
}

fn function(function: Unary, x: &Expr) -> Expr {
    Expr::unary(function, x.clone(), x.span())
}

impl Given<'_> {
    fn list(&self, name: &str) -> Option<&[Expr]> {
        self.values.iter().find(|(given, _)| *given == name).map(|(_, values)| values.as_slice())
    }

    fn has(&self, name: &str) -> bool {
        self.list(name).is_some()
    }

    fn number(&self, value: f64) -> Expr {
        Expr::constant(value, self.span)
    }

    /// An argument, or `default`, checked as `subject`.
    fn checked(&self, name: &str, default: f64, subject: &'static str, allowed: Allowed) -> Expr {
        self.list(name)
            .map_or_else(|| self.number(default), |values| values[0].require(subject, allowed))
    }

    fn positive(&self, name: &str, subject: &'static str) -> Expr {
        self.checked(name, 1.0, subject, Allowed::Positive)
    }

    fn mean(&self) -> Expr {
        self.positive("mean", "the mean")
    }

    fn low(&self) -> Expr {
        self.checked("low", 0.0, "the lower end of the delay", Allowed::NonNegative)
    }

    /// The distance from one argument up to another.
    fn distance(&self, from: &Expr, to: &str, default: f64, subject: &'static str) -> Expr {
        op(
            Binary::Subtract,
            &self.checked(to, default, "an end of the delay", Allowed::Finite),
            from,
        )
        .require(subject, Allowed::NonNegative)
    }

    fn width(&self, default_high: f64) -> Expr {
        self.distance(&self.low(), "high", default_high, "`high` less `low`")
    }

    fn reciprocal(&self, x: &Expr) -> Expr {
        op(Binary::Divide, &self.number(1.0), x)
    }

    fn gamma(&self) -> [Expr; 2] {
        let shape = match self.has("cv") {
            true => self.reciprocal(&op(
                Binary::Power,
                &self.positive("cv", "the coefficient of variation"),
                &self.number(2.0),
            )),
            false if self.has("phases") => self.positive("phases", "the number of phases"),
            false => self.positive("shape", "the shape"),
        };
        let scale = match ["rate", "phase_rate"].into_iter().find(|name| self.has(name)) {
            Some(rate) => self.reciprocal(&self.positive(rate, "the rate")),
            None if self.has("mean") => op(Binary::Divide, &self.mean(), &shape),
            None => self.positive("scale", "the scale"),
        };
        [
            shape.require("the shape", Allowed::Positive),
            scale.require("the scale", Allowed::Positive),
        ]
    }

    fn weibull(&self) -> [Expr; 2] {
        let shape = self.positive("shape", "the shape");
        let mean_at_scale_one =
            function(Unary::Gamma, &op(Binary::Add, &self.number(1.0), &self.reciprocal(&shape)));
        let scale = if self.has("mean") {
            op(Binary::Divide, &self.mean(), &mean_at_scale_one)
        } else {
            self.positive("scale", "the scale")
        };
        [shape, scale.require("the scale", Allowed::Positive)]
    }

    fn lognormal(&self) -> [Expr; 2] {
        let sigma = self.checked("sigma", 0.0, "sigma", Allowed::NonNegative);
        if self.has("mu") {
            return [self.checked("mu", 0.0, "mu", Allowed::Finite), sigma];
        }
        if self.has("median") {
            return [function(Unary::Ln, &self.positive("median", "the median")), sigma];
        }
        let cv = op(
            Binary::Divide,
            &self.checked("sd", 0.0, "the standard deviation", Allowed::NonNegative),
            &self.mean(),
        );
        let variance = function(
            Unary::Ln,
            &op(Binary::Add, &self.number(1.0), &op(Binary::Multiply, &cv, &cv)),
        );
        let mu = op(
            Binary::Subtract,
            &function(Unary::Ln, &self.mean()),
            &op(Binary::Divide, &variance, &self.number(2.0)),
        );
        [mu.require("mu", Allowed::Finite), function(Unary::Sqrt, &variance)]
    }

    /// The total of the weights, and then each weight with its partner.
    fn mixture(
        &self,
        weights: &str,
        partners: Vec<Expr>,
        total: (&'static str, Allowed),
    ) -> Parsed<Vec<Expr>> {
        let equal = vec![self.number(1.0); partners.len()];
        let weights = self
            .list(weights)
            .unwrap_or(&equal)
            .iter()
            .map(|weight| weight.require("a weight", Allowed::NonNegative));
        let weights: Vec<Expr> = weights.collect();
        let sum = Expr::join(Binary::Add, weights.clone())
            .filter(|_| weights.len() == partners.len())
            .ok_or_else(|| {
                Diagnostic::at(
                    self.span,
                    format!("the lists have {} and {} items", weights.len(), partners.len()),
                )
                .hint("they must have the same length, and not be empty")
            })?;
        let pairs = weights.into_iter().zip(partners).flat_map(<[Expr; 2]>::from);
        Ok([sum.at(self.span).require(total.0, total.1)].into_iter().chain(pairs).collect())
    }

    fn general(&self, kind: &str) -> Parsed<(Distribution, Vec<Expr>)> {
        let each = |name, subject, allowed| {
            self.list(name).unwrap_or_default().iter().map(move |x| x.require(subject, allowed))
        };
        let step = || self.positive("step", "the step");
        Ok(match kind {
            "deterministic" => (
                Distribution::Deterministic,
                vec![self.checked("time", 0.0, "the delay", Allowed::NonNegative)],
            ),
            "uniform" => (Distribution::Uniform, vec![self.low(), self.width(1.0)]),
            "erlang" | "gamma" => (Distribution::Gamma, self.gamma().into()),
            "weibull" => (Distribution::Weibull, self.weibull().into()),
            "lognormal" => (Distribution::Lognormal, self.lognormal().into()),
            "truncated_normal" => {
                let (mu, sigma) = (
                    self.checked("mu", 0.0, "mu", Allowed::Finite),
                    self.positive("sigma", "sigma"),
                );
                (Distribution::TruncatedNormal, vec![mu, sigma, self.low(), self.width(1e300)])
            }
            "triangular" => {
                let rise = self.distance(&self.low(), "mode", 0.0, "`mode` less `low`");
                let fall = self.distance(
                    &self.checked("mode", 0.0, "the mode", Allowed::Finite),
                    "high",
                    0.0,
                    "`high` less `mode`",
                );
                (Distribution::Triangular, vec![self.low(), rise, fall])
            }
            "beta" => (
                Distribution::Beta,
                vec![
                    self.positive("alpha", "alpha"),
                    self.positive("beta", "beta"),
                    self.low(),
                    self.width(1.0),
                ],
            ),
            "geometric" => {
                let p = self
                    .checked("p", 1.0, "`p`", Allowed::Probability)
                    .require("`p`", Allowed::Positive);
                (Distribution::Geometric, vec![p, step()])
            }
            "binomial" => {
                let trials =
                    self.checked("trials", 0.0, "the number of trials", Allowed::NonNegative);
                (
                    Distribution::Binomial,
                    vec![trials, self.checked("p", 0.0, "`p`", Allowed::Probability), step()],
                )
            }
            "hyperexp" => {
                let means =
                    each("means", "a mean", Allowed::Positive).map(|mean| self.reciprocal(&mean));
                let rates = each("rates", "a rate", Allowed::Positive).chain(means).collect();
                (
                    Distribution::Hyperexponential,
                    self.mixture(
                        "probabilities",
                        rates,
                        ("the sum of the probabilities", Allowed::One),
                    )?,
                )
            }
            _ => {
                let values = each("values", "the delay", Allowed::NonNegative).collect();
                (
                    Distribution::Empirical,
                    self.mixture("weights", values, ("the sum of the weights", Allowed::Positive))?,
                )
            }
        })
    }
}

impl<'a> Lowering<'_, 'a> {
    pub(super) fn timing(&mut self, kind: Token, arguments: &[Argument<'a>]) -> Parsed<Timing> {
        let values = by_name(kind, arguments)?
            .into_iter()
            .map(|(name, value)| Ok((name, self.delay_argument(name, value)?)));
        let given = Given { values: values.collect::<Parsed<_>>()?, span: kind.span };
        let only = |name| given.list(name).map(|values| values[0].clone());
        Ok(match kind.text {
            "instant" => Timing::Instantaneous { weight: only("weight") },
            "exp" => Timing::Exponential {
                rate: only("rate").unwrap_or_else(|| given.reciprocal(&given.mean())),
            },
            other => {
                let (distribution, parameters) = given.general(other)?;
                Timing::General(Delay { distribution, parameters, reactivation: None })
            }
        })
    }

    fn delay_argument(&mut self, name: &str, written: &Expression<'a>) -> Parsed<Vec<Expr>> {
        let what = format!("`{name}`");
        match name {
            "phases" | "trials" => Ok(vec![self.value(written, Type::Int, &what)?.to_real()]),
            "probabilities" | "rates" | "means" | "values" | "weights" => {
                let Meaning::List(items) = self.meaning(written)? else {
                    return Err(Diagnostic::at(written.span, format!("{what} must be a list"))
                        .hint("as in `[0.5, 1, 4]`"));
                };
                let numbers = items.into_iter().map(|item| {
                    let value = self.read(item, written.span, None)?;
                    Ok(self.convert(value, (Type::Real, None), &format!("each of {what}"))?.expr)
                });
                numbers.collect()
            }
            _ => Ok(vec![self.value(written, Type::Real, &what)?]),
        }
    }
}
