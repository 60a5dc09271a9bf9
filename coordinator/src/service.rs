//! The gRPC shell around a hub.

use std::sync::Arc;
use std::time::Duration;

use sanderling_job::{Failure, Job, RunId};
use sanderling_proto::wire::coordinator_server::{Coordinator, CoordinatorServer};
use sanderling_proto::wire::from_worker::Message;
use sanderling_proto::{Access, KEEPALIVE, MAX_MESSAGE_BYTES, wire};
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status, Streaming};

use crate::{Hub, Refusal};

/// Serves clients and workers that have the token of `access`, until it is dropped. The runtime's
/// blocking threads read models, so they need [`sanderling_job::STACK_BYTES`].
pub async fn serve(
    hub: &Hub,
    listener: TcpListener,
    access: Access,
) -> Result<(), tonic::transport::Error> {
    let service =
        CoordinatorServer::new(Service(hub.clone())).max_decoding_message_size(MAX_MESSAGE_BYTES);
    let guard = move |request: Request<()>| match access.admits(&request) {
        true => Ok(request),
        false => Err(Status::unauthenticated(
            "the token is wrong; use the access file that it wrote when it started",
        )),
    };
    let server = Server::builder()
        .http2_keepalive_interval(Some(KEEPALIVE.0))
        .http2_keepalive_timeout(Some(KEEPALIVE.1))
        .add_service(InterceptedService::new(service, guard))
        .serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true)));
    tokio::select! {
        result = server => result,
        never = hub.keep_time() => match never {},
    }
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Version(_) | Refusal::Threads => {
                Self::failed_precondition(refusal.to_string())
            }
            Refusal::Busy => Self::resource_exhausted(refusal.to_string()),
            Refusal::NoSuchRun(_) => Self::not_found(refusal.to_string()),
        }
    }
}

struct Service(Hub);

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl Coordinator for Service {
    type WorkStream = UnboundedReceiverStream<Result<wire::Order, Status>>;

    async fn submit(&self, request: Request<wire::Job>) -> Reply<wire::RunRef> {
        // A status travels in a header, which must stay small.
        let refuse = |failure: Failure| {
            Status::invalid_argument(failure.to_string().chars().take(2000).collect::<String>())
        };
        let job = Job::try_from(request.into_inner()).map_err(refuse)?;
        let prepared = tokio::task::spawn_blocking(|| Arc::new(job).prepare()).await;
        let prepared =
            prepared.map_err(|error| Status::internal(error.to_string()))?.map_err(refuse)?;
        let run = self.0.with(|scheduler, now| scheduler.submit(prepared, now))?;
        Ok(Response::new(wire::RunRef { run: run.0 }))
    }

    async fn watch(&self, request: Request<wire::WatchRequest>) -> Reply<wire::RunStatus> {
        let wire::WatchRequest { run, wait_milliseconds } = request.into_inner();
        let status =
            self.0.watch(RunId(run), Duration::from_millis(wait_milliseconds.into())).await?;
        Ok(Response::new(status.into()))
    }

    async fn results(&self, request: Request<wire::RunRef>) -> Reply<wire::Outcome> {
        let run = RunId(request.into_inner().run);
        Ok(Response::new(self.0.with(|scheduler, now| scheduler.results(run, now))?.into()))
    }

    async fn cancel(&self, request: Request<wire::RunRef>) -> Reply<wire::RunStatus> {
        let run = RunId(request.into_inner().run);
        Ok(Response::new(self.0.with(|scheduler, now| scheduler.cancel(run, now))?.into()))
    }

    async fn list_runs(&self, _: Request<wire::Empty>) -> Reply<wire::Runs> {
        let runs = self.0.with(|scheduler, now| scheduler.runs(now));
        Ok(Response::new(wire::Runs { runs: runs.into_iter().map(Into::into).collect() }))
    }

    async fn list_workers(&self, _: Request<wire::Empty>) -> Reply<wire::Workers> {
        let workers = self.0.with(|scheduler, _| scheduler.workers());
        Ok(Response::new(wire::Workers { workers: workers.into_iter().map(Into::into).collect() }))
    }

    async fn work(&self, request: Request<Streaming<wire::FromWorker>>) -> Reply<Self::WorkStream> {
        let mut messages = request.into_inner();
        let Some(Message::Hello(hello)) = messages.message().await?.and_then(|first| first.message)
        else {
            return Err(Status::failed_precondition("a worker starts with a hello"));
        };
        let (orders, stream) = mpsc::unbounded_channel();
        // If the stream has closed, the task below finds out and releases the leases.
        let worker = self.0.join(hello.into(), move |order| _ = orders.send(Ok(order.into())))?;
        let hub = self.0.clone();
        tokio::spawn(async move {
            while let Ok(Some(wire::FromWorker { message: Some(Message::Report(report)) })) =
                messages.message().await
            {
                hub.with(|scheduler, now| scheduler.report(worker, report.into(), now));
            }
            hub.leave(worker);
        });
        Ok(Response::new(UnboundedReceiverStream::new(stream)))
    }
}
