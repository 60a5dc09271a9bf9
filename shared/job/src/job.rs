//! A run as the user asked for it, complete with the text of its files.

use std::sync::Arc;

use sanderling_engines::{External, Fault, Method, Problem, Settings, Sweep, SweepSettings};
use sanderling_formats::Input;
use sanderling_model::{Binding, Diagnostic, Expr, Goals, Measure, Model, Network, Query, Span};

use crate::{factors, sweep};

#[derive(Clone, Debug, PartialEq)]
pub struct Job {
    pub input: Input,
    /// The values of parameters, as typed.
    pub bindings: Vec<Binding>,
    pub settings: Settings,
}

/// A job that has been read and can be run.
#[derive(Clone)]
pub struct Prepared {
    pub job: Arc<Job>,
    pub problem: Arc<Problem>,
    pub method: &'static dyn Method,
}

/// Why there are no results. The text is ready to be shown.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// The arguments or the model are wrong.
    #[error("{0}")]
    Input(String),
    /// The network, the disk or a worker failed.
    #[error("{0}")]
    Environment(String),
}

impl Failure {
    pub fn input(message: impl std::fmt::Display) -> Self {
        Self::Input(format!("error: {message}"))
    }

    pub fn environment(message: impl std::fmt::Display) -> Self {
        Self::Environment(format!("error: {message}"))
    }
}

impl Prepared {
    /// About the bytes that it takes to hold.
    pub fn size(&self) -> usize {
        let configurations = self.problem.sweep().map_or(0, |sweep| sweep.count());
        self.job.size() + 8 * self.problem.network.initial().len() + 200 * configurations
    }
}

impl Job {
    /// The bytes of all its text.
    fn size(&self) -> usize {
        let (Input { model, properties_file, imports, properties, measures, importance }, sweep) =
            (&self.input, &self.settings.sweep);
        let files = [model]
            .into_iter()
            .chain(properties_file)
            .chain(imports)
            .flat_map(|file| [&file.name, &file.text]);
        let pairs =
            self.bindings.iter().chain(&sweep.configurations).flat_map(|(name, text)| [name, text]);
        files
            .chain(pairs)
            .chain(properties)
            .chain(measures)
            .chain(importance)
            .chain(&self.settings.rare.failures)
            .chain(&self.settings.rare.repairs)
            .chain(&sweep.sweeps)
            .map(String::len)
            .chain([8 * self.settings.further_times.len()])
            .sum()
    }

    /// Whether the work done for one counts for the other: they differ at most in the names of their
    /// files, and in how long they may run.
    pub fn is_same_question(&self, other: &Self) -> bool {
        let essence = |job: &Self| {
            let Self { mut input, bindings, mut settings } = job.clone();
            let files = [&mut input.model].into_iter().chain(&mut input.properties_file);
            files.chain(&mut input.imports).for_each(|file| file.name.clear());
            settings.sweep.configurations.iter_mut().for_each(|(name, _)| name.clear());
            (input, bindings, Settings { max_time: None, ..settings })
        };
        essence(self) == essence(other)
    }

    /// The error about this job's files.
    pub fn refuse(&self, diagnostic: &Diagnostic) -> Failure {
        Failure::Input(self.input.render_error(diagnostic))
    }

    /// Reads the files and gives the parameters their values.
    pub fn problem(&self) -> Result<Problem, Failure> {
        self.read().map_err(|error| self.refuse(&error))
    }

    fn read(&self) -> Result<Problem, Diagnostic> {
        let settings = &self.settings;
        let source = match settings.paths.external {
            Some(_) => Err(self.stand_in()?),
            None => Ok(self.input.read_for(&settings.times())?),
        };
        let parameters = source.iter().flat_map(|model| &model.parameters);
        let factors = factors::read(&settings.sweep, &parameters.map(|it| &*it.name).collect())?;
        if !factors.is_empty() {
            return Sweep::problem(source, &self.bindings, &factors, settings);
        }
        if settings.sweep != SweepSettings::default() {
            return Err(Diagnostic::new(
                "--sweep-mode, --baseline, --maximize and --minimize need a sweep",
            )
            .hint("add --sweep or --configurations"));
        }
        Ok(Problem::new(
            source.map_or_else(Ok, |model| model.bind(&self.bindings))?,
            settings.clone(),
        ))
    }

    /// A network for an external state space. It has nothing but the measure.
    fn stand_in(&self) -> Result<Network, Diagnostic> {
        let Input { model, properties_file, properties, measures, .. } = &self.input;
        if !(model.text.is_empty()
            && properties_file.is_none()
            && properties.is_empty()
            && measures.is_empty()
            && self.input.importance.is_none())
        {
            return Err(Diagnostic::new("--external takes the place of a model and its measures")
                .hint("leave out the files, --measure, --property and --importance"));
        }
        let is_one = self.settings.further_times.is_empty();
        let time = self.settings.time.filter(|time| *time >= 0.0 && is_one).ok_or_else(|| {
            Diagnostic::new("--external needs a mission time, and only one")
                .hint("add --time, as in --time 10")
        })?;
        let span = Span::default();
        let (holds, target) = (Expr::constant(true, span), Expr::constant(false, span));
        let mut network = Model::default().bind(&[])?;
        network.parameters = self.bindings.clone();
        network.measures.push(Measure {
            name: "unreliability".into(),
            time: None,
            query: Query::Until {
                holds,
                target,
                from: 0.0,
                to: time,
                open: [false; 2],
                negated: false,
            },
            threshold: None,
            goals: Goals::default(),
            span,
        });
        Ok(network)
    }

    /// Reads the files and chooses the method.
    pub fn prepare(self: Arc<Self>) -> Result<Prepared, Failure> {
        let problem = self.problem()?;
        if problem.network.measures.is_empty() {
            return Err(self
                .refuse(&Diagnostic::new("there is nothing to measure").hint(
                    "add a `measure` to the model, name a file of properties, or add --property 'P=? [ F<=10 \"down\" ]'",
                )));
        }
        let method = sanderling_engines::choose(&problem).map_err(|error| self.refuse(&error))?;
        Ok(Prepared { job: self, problem: Arc::new(problem), method })
    }

    /// The error that a model showed while it ran, with the command that replays it.
    pub fn explain(&self, Fault { diagnostic, replication }: Fault) -> Failure {
        self.refuse(&match replication {
            Some(number) => {
                let arguments =
                    [self.trajectory_arguments(), vec!["--replication".into(), number.to_string()]];
                diagnostic.note(format!("to replay it: {}", command("trace", &arguments.concat())))
            }
            None => diagnostic.note(format!("to repeat it: {}", self.command())),
        })
    }

    /// The shell command that repeats this run.
    pub fn command(&self) -> String {
        let (mut arguments, settings) = (self.trajectory_arguments(), &self.settings);
        let statistics = settings
            .statistics
            .iter()
            .map(|statistic| ("--statistic", Some(statistic.to_string())));
        let without =
            settings.paths.without.iter().map(|each| ("--without", Some(each.to_string())));
        let roles = [("--failure", &settings.rare.failures), ("--repair", &settings.rare.repairs)];
        let roles = roles
            .into_iter()
            .flat_map(|(flag, names)| names.iter().map(move |name| (flag, Some(name.clone()))));
        let external = settings.paths.external.as_ref();
        let timeout = external
            .map(|external| external.timeout)
            .filter(|&time| time != External::DEFAULT_TIMEOUT);
        let options = [
            ("--external", external.map(|external| external.command.clone())),
            ("--external-timeout", timeout.map(|time| format!("{}s", time.as_secs_f64()))),
            ("--top", settings.paths.top.map(|count| count.to_string())),
            ("--method", Some(settings.method.clone()).filter(|method| method != "auto")),
            (
                "--rel",
                settings.precision.and_then(|target| target.relative()).map(|x| format!("{x:?}")),
            ),
            (
                "--abs",
                settings.precision.and_then(|target| target.absolute()).map(|x| format!("{x:?}")),
            ),
            ("--confidence", settings.confidence.map(|level| level.get().to_string())),
            ("--replications", settings.replications.map(|count| count.to_string())),
            ("--estimator", settings.steady.estimator.map(|estimator| estimator.to_string())),
            ("--warm-up", settings.steady.warm_up.map(|x| format!("{x:?}"))),
            ("--batch-length", settings.steady.batch_length.map(|x| format!("{x:?}"))),
            ("--trajectories", settings.steady.trajectories.map(|count| count.to_string())),
            ("--max-states", settings.max_states.map(|count| count.to_string())),
            ("--importance", self.input.importance.clone()),
            ("--cutoff", settings.cutoff.map(|x| format!("{x:?}"))),
            ("--max-time", settings.max_time.map(|time| format!("{}s", time.as_secs_f64()))),
        ];
        arguments.extend(
            options
                .into_iter()
                .chain(statistics)
                .chain(without)
                .chain(roles)
                .chain(sweep::options(&settings.sweep))
                .filter_map(|(flag, value)| Some([flag.into(), value?]))
                .flatten(),
        );
        command("run", &arguments)
    }

    /// The arguments that decide what each replication does.
    fn trajectory_arguments(&self) -> Vec<String> {
        let (input, settings) = (&self.input, &self.settings);
        let mut arguments: Vec<String> = [&input.model]
            .into_iter()
            .chain(&input.properties_file)
            .filter(|_| settings.paths.external.is_none())
            .map(|file| file.name.clone())
            .collect();
        let mut add = |flag: &str, value: String| arguments.extend([flag.into(), value]);
        self.bindings.iter().for_each(|(name, value)| add("--set", format!("{name}={value}")));
        input.measures.iter().for_each(|name| add("--measure", name.clone()));
        input.properties.iter().for_each(|text| add("--property", text.clone()));
        let times: Vec<String> = settings.times().iter().map(|time| format!("{time:?}")).collect();
        if !times.is_empty() {
            add("--time", times.join(","));
        }
        if settings.max_events != Settings::DEFAULT_MAX_EVENTS {
            add("--max-events", settings.max_events.to_string());
        }
        add("--seed", settings.seed.to_string());
        arguments
    }
}

fn command(name: &str, arguments: &[String]) -> String {
    let quoted = arguments.iter().map(|word| {
        let plain = !word.is_empty()
            && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_=./,:+".contains(c));
        if plain { word.clone() } else { format!("'{}'", word.replace('\'', r"'\''")) }
    });
    format!("sanderling {name} {}", quoted.collect::<Vec<_>>().join(" "))
}
