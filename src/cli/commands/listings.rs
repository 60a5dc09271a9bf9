//! The commands that ask a coordinator one thing.

use std::io::Write;
use std::time::Duration;

use console::{Term, truncate_str};
use sanderling::Failure;
use sanderling_job::{RunId, RunStatus, Selection};
use sanderling_proto::{Client, Role, Session};

use super::interrupted;
use crate::cli::args::{self, Format, Listing};
use crate::cli::output::tell;
use crate::cli::{Finish, show};

async fn connect(cluster: &args::Cluster) -> Result<Client, Failure> {
    Ok(Client::open(&cluster.path(), Role::Client).await?)
}

/// It also warns if the journal cannot be written.
async fn all_runs(client: &Client) -> Result<Vec<RunStatus>, Failure> {
    let (runs, trouble) = client.runs().await?;
    trouble.inspect(|why| {
        tell(format!("warning: runs are not saved, so a restart would set them back: {why}"))
    });
    Ok(runs)
}

pub(in crate::cli) async fn status(
    args::Status { run, watch, listing }: args::Status,
) -> Result<Finish, Failure> {
    if watch {
        return tokio::select! {
            ended = follow(run.map(RunId), &listing) => ended.map(|()| Finish::Done),
            () = interrupted() => Ok(Finish::Done),
        };
    }
    let client = connect(&listing.cluster).await?;
    let all = all_runs(&client).await?;
    let runs = match run {
        Some(run) => vec![client.watch(RunId(run), Duration::ZERO).await?],
        None => all,
    };
    listing.printing.print(&show::runs(&runs, listing.printing.format())).map(|()| Finish::Done)
}

/// On a terminal the table is drawn over the last. Elsewhere each change is added: as one line of JSON, or as rows.
async fn follow(run: Option<RunId>, listing: &Listing) -> Result<(), Failure> {
    const EVERY: Duration = Duration::from_secs(1);
    const PATIENCE: Duration = Duration::from_secs(600);
    let (terminal, format) = (Term::stdout(), listing.printing.format());
    let is_drawn = terminal.is_term()
        && format == Format::Table
        && std::env::var("TERM").is_ok_and(|it| it != "dumb");
    let (mut session, mut shown) =
        (Session::open(listing.cluster.path(), PATIENCE).await?, String::new());
    loop {
        let wait = if shown.is_empty() { Duration::ZERO } else { EVERY };
        let runs = match run {
            Some(run) => vec![session.call(async |client| client.watch(run, wait).await).await?],
            None => {
                tokio::time::sleep(wait).await;
                session.call(async |client| client.runs().await).await?.0
            }
        };
        let (text, mut out) = (show::runs(&runs, format), std::io::stdout());
        let written = match format {
            _ if is_drawn => {
                let (height, width) = terminal.size();
                let (all, room) = (Vec::from_iter(text.lines()), usize::from(height).max(3) - 2);
                let lines = all[..1].iter().chain(&all[all.len().saturating_sub(room).max(1)..]);
                let fitted =
                    lines.map(|line| truncate_str(line, usize::from(width).max(2) - 1, "…") + "\n");
                let drawn = std::mem::replace(&mut shown, fitted.collect()).lines().count();
                terminal.clear_last_lines(drawn).and_then(|()| out.write_all(shown.as_bytes()))
            }
            _ if text == shown => Ok(()),
            Format::Json => writeln!(out, "{}", serde_json::json!({ "runs": runs })),
            Format::Csv if !shown.is_empty() => {
                write!(out, "{}", text.split_once('\n').unwrap_or_default().1)
            }
            _ => write!(out, "{text}"),
        };
        shown = if is_drawn { shown } else { text };
        // A reader that has left a pipe has seen enough.
        if written.is_err() || (run.is_some() && runs[0].state.has_ended()) {
            return Ok(());
        }
    }
}

pub(in crate::cli) async fn cancel(
    args::Cancel { run, listing }: args::Cancel,
) -> Result<Finish, Failure> {
    let client = connect(&listing.cluster).await?;
    let status = client.cancel(RunId(run)).await?;
    all_runs(&client).await?;
    listing.printing.print(&show::runs(&[status], listing.printing.format())).map(|()| Finish::Done)
}

pub(in crate::cli) async fn workers(
    Listing { printing, cluster }: Listing,
) -> Result<Finish, Failure> {
    let workers = connect(&cluster).await?.workers().await?;
    printing.print(&show::workers(&workers, printing.format())).map(|()| Finish::Done)
}

pub(in crate::cli) async fn remove(
    args::Remove { runs, older_than, listing }: args::Remove,
) -> Result<Finish, Failure> {
    let named = Selection::These(runs.into_iter().map(RunId).collect());
    let removed = connect(&listing.cluster)
        .await?
        .remove(older_than.map_or(named, Selection::OlderThan))
        .await?;
    tell(format!("removed {} run{}", removed.len(), if removed.len() == 1 { "" } else { "s" }));
    listing.printing.print(&show::runs(&removed, listing.printing.format())).map(|()| Finish::Done)
}

pub(in crate::cli) async fn health(
    Listing { printing, cluster }: Listing,
) -> Result<Finish, Failure> {
    if !Client::open(&cluster.path(), Role::Worker).await?.is_healthy().await? {
        return Err(Failure::environment("the coordinator is not serving"));
    }
    let text = show::record("status", "serving".into(), "serving", printing.format());
    printing.print(&text).map(|()| Finish::Done)
}
