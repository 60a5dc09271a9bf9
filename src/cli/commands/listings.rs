//! The commands that ask a coordinator one thing.

use std::time::Duration;

use sanderling::Failure;
use sanderling_job::RunId;

use super::connect;
use crate::cli::args::{self, Listing};
use crate::cli::{Finish, show};

pub(in crate::cli) async fn status(
    args::Status { run, listing }: args::Status,
) -> Result<Finish, Failure> {
    let mut client = connect(&listing.cluster).await?;
    let runs = match run {
        Some(run) => vec![client.watch(RunId(run), Duration::ZERO).await?],
        None => client.runs().await?,
    };
    listing.printing.print(&show::runs(&runs, listing.printing.format())).map(|()| Finish::Done)
}

pub(in crate::cli) async fn cancel(
    args::Cancel { run, listing }: args::Cancel,
) -> Result<Finish, Failure> {
    let status = connect(&listing.cluster).await?.cancel(RunId(run)).await?;
    listing.printing.print(&show::runs(&[status], listing.printing.format())).map(|()| Finish::Done)
}

pub(in crate::cli) async fn workers(
    Listing { printing, cluster }: Listing,
) -> Result<Finish, Failure> {
    let workers = connect(&cluster).await?.workers().await?;
    printing.print(&show::workers(&workers, printing.format())).map(|()| Finish::Done)
}
