//! A connection to a coordinator, in the terms of `sanderling-job`.

use std::error::Error;
use std::time::Duration;

use sanderling_job::{Document, Failure, Job, RunId, RunStatus, WorkerStatus};
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, IntoStreamingRequest, Request, Status, Streaming};

use crate::wire::coordinator_client::CoordinatorClient;
use crate::{Access, KEEPALIVE, MAX_RESULT_BYTES, wire};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Client {
    inner: CoordinatorClient<Channel>,
    address: String,
    authorization: AsciiMetadataValue,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum ClientError {
    /// It may help to try again.
    #[error("cannot reach the coordinator at {address}: {reason}")]
    Unreachable { address: String, reason: String },
    #[error("the coordinator at {address} refused: {reason}")]
    Refused { address: String, reason: String },
    /// The run failed, or the request was wrong.
    #[error(transparent)]
    Failed(#[from] Failure),
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        match error {
            ClientError::Failed(failure) => failure,
            other => Self::environment(other),
        }
    }
}

/// The innermost cause, which is the one that says what happened.
fn cause(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}

impl Client {
    pub async fn connect(access: &Access) -> Result<Self, ClientError> {
        let address = access.address.clone();
        let unreachable = |error: &(dyn Error + 'static)| ClientError::Unreachable {
            address: address.clone(),
            reason: cause(error),
        };
        let mut authorization: AsciiMetadataValue =
            access.authorization().parse().map_err(|error| unreachable(&error))?;
        authorization.set_sensitive(true);
        let endpoint = Endpoint::from_shared(address.clone())
            .map_err(|error| unreachable(&error))?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEPALIVE.0)
            .keep_alive_timeout(KEEPALIVE.1)
            .keep_alive_while_idle(true);
        let channel = endpoint.connect().await.map_err(|error| unreachable(&error))?;
        let inner = CoordinatorClient::new(channel).max_decoding_message_size(MAX_RESULT_BYTES);
        Ok(Self { inner, address, authorization })
    }

    fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        request.metadata_mut().insert("authorization", self.authorization.clone());
        request
    }

    /// What a status from this coordinator means.
    pub fn error(&self, status: Status) -> ClientError {
        let (address, message) = (self.address.clone(), status.message().to_owned());
        match status.code() {
            Code::InvalidArgument => Failure::Input(message).into(),
            Code::NotFound => Failure::input(message).into(),
            Code::Unauthenticated
            | Code::FailedPrecondition
            | Code::ResourceExhausted
            | Code::Unimplemented => ClientError::Refused { address, reason: message },
            _ => {
                ClientError::Unreachable { address, reason: status.source().map_or(message, cause) }
            }
        }
    }

    pub async fn submit(&mut self, job: &Job) -> Result<RunId, ClientError> {
        let reply = self.inner.submit(self.request(job.into())).await;
        Ok(RunId(reply.map_err(|status| self.error(status))?.into_inner().run))
    }

    /// The status of a run, as soon as it has ended or `wait` has passed.
    pub async fn watch(&mut self, run: RunId, wait: Duration) -> Result<RunStatus, ClientError> {
        let wait_milliseconds = wait.as_millis().try_into().unwrap_or(u32::MAX);
        let reply = self
            .inner
            .watch(self.request(wire::WatchRequest { run: run.0, wait_milliseconds }))
            .await;
        Ok(reply.map_err(|status| self.error(status))?.into_inner().into())
    }

    pub async fn results(&mut self, run: RunId) -> Result<Document, ClientError> {
        let reply = self.inner.results(self.request(wire::RunRef { run: run.0 })).await;
        Ok(Result::from(reply.map_err(|status| self.error(status))?.into_inner())?)
    }

    pub async fn cancel(&mut self, run: RunId) -> Result<RunStatus, ClientError> {
        let reply = self.inner.cancel(self.request(wire::RunRef { run: run.0 })).await;
        Ok(reply.map_err(|status| self.error(status))?.into_inner().into())
    }

    pub async fn runs(&mut self) -> Result<Vec<RunStatus>, ClientError> {
        let reply = self.inner.list_runs(self.request(wire::Empty {})).await;
        Ok(reply
            .map_err(|status| self.error(status))?
            .into_inner()
            .runs
            .into_iter()
            .map(Into::into)
            .collect())
    }

    pub async fn workers(&mut self) -> Result<Vec<WorkerStatus>, ClientError> {
        let reply = self.inner.list_workers(self.request(wire::Empty {})).await;
        Ok(reply
            .map_err(|status| self.error(status))?
            .into_inner()
            .workers
            .into_iter()
            .map(Into::into)
            .collect())
    }

    /// Opens a worker's stream.
    pub async fn work<S>(&mut self, messages: S) -> Result<Streaming<wire::Order>, ClientError>
    where
        Request<S>: IntoStreamingRequest<Message = wire::FromWorker>,
    {
        let reply = self.inner.work(self.request(messages)).await;
        Ok(reply.map_err(|status| self.error(status))?.into_inner())
    }
}
