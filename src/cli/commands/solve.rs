//! The commands that wait for a run and print its results.

use std::sync::Arc;
use std::time::Duration;

use sanderling::{Document, Failure, Local, RunStatus, Status};
use sanderling_job::RunId;

use super::{connect, interrupted};
use crate::cli::Finish;
use crate::cli::args::{self, Format, Printing};
use crate::cli::output::tell;
use crate::cli::show::{self, ProgressBar, printable};

const REFRESH: Duration = Duration::from_millis(200);

pub(in crate::cli) async fn run(arguments: args::Run) -> Result<Finish, Failure> {
    arguments
        .printing
        .check(&arguments.question, arguments.solving.sweeping.configurations.as_ref())?;
    let local = Local::start(
        arguments.question.job(arguments.solving.settings()?)?,
        arguments.threads.count(),
    )?;
    if !follow(async || local.watch(REFRESH).await).await? {
        local.cancel()?;
    }
    print(&local.results()?, &arguments.printing)
}

pub(in crate::cli) async fn submit(arguments: args::Submit) -> Result<Finish, Failure> {
    let printing = &arguments.printing;
    printing.check(&arguments.question, arguments.solving.sweeping.configurations.as_ref())?;
    // A mistake in the model shows at once, and without a coordinator.
    let job = Arc::new(arguments.question.job(arguments.solving.settings()?)?).prepare()?.job;
    let mut client = connect(&arguments.cluster).await?;
    let run = client.submit(&job).await?;
    if arguments.detach {
        let json = printing.format() == Format::Json;
        printing.print(&if json { format!("{{\"run\": {run}}}\n") } else { format!("{run}\n") })?;
        return Ok(Finish::Done);
    }
    tell(format!("submitted as run {run}"));
    if !follow(async || Ok(client.watch(run, REFRESH).await?)).await? {
        client.cancel(run).await?;
    }
    print(&client.results(run).await?, printing)
}

/// Interrupting this leaves the run going.
pub(in crate::cli) async fn results(
    args::Results { run, listing }: args::Results,
) -> Result<Finish, Failure> {
    let mut client = connect(&listing.cluster).await?;
    follow(async || Ok(client.watch(RunId(run), REFRESH).await?)).await?;
    print(&client.results(RunId(run)).await?, &listing.printing)
}

/// Shows the progress of a run. True if it has ended, false if the user interrupted.
async fn follow(
    mut watch: impl AsyncFnMut() -> Result<RunStatus, Failure>,
) -> Result<bool, Failure> {
    let mut bar = ProgressBar::new();
    let ended = async {
        loop {
            match watch().await? {
                status if status.state.has_ended() => return Ok(true),
                status => bar.show(&status),
            }
        }
    };
    tokio::select! {
        biased;
        () = interrupted() => Ok(false),
        ended = ended => ended,
    }
}

fn print(document: &Document, printing: &Printing) -> Result<Finish, Failure> {
    printing.print(&show::results(document, printing.format()))?;
    document.warnings.iter().for_each(|warning| tell(format!("warning: {}", printable(warning))));
    if printing.format() == Format::Csv {
        tell(format!("{}seed {}", show::decisions(document), document.seed));
    }
    Ok(if document.status == Status::Complete { Finish::Done } else { Finish::Early })
}
