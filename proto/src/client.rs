//! A connection to a coordinator, in the terms of `sanderling-job`.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use sanderling_job::{Document, Failure, Job, RunId, RunStatus, Selection, WorkerStatus};
use tokio::task::JoinSet;
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};
use tonic::{Code, IntoStreamingRequest, Request, Response, Status, Streaming};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

use crate::wire::coordinator_client::CoordinatorClient;
use crate::wire::leases_client::LeasesClient;
use crate::{Access, AccessError, KEEPALIVE, MAX_RESULT_BYTES, Role, Trust, wire};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Client {
    channel: Channel,
    address: String,
    authorization: AsciiMetadataValue,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum ClientError {
    /// It may help to try again.
    #[error("{0}")]
    Unreachable(String),
    #[error(transparent)]
    Failed(#[from] Failure),
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        match error {
            ClientError::Unreachable(reason) => Self::environment(reason),
            ClientError::Failed(failure) => failure,
        }
    }
}

impl From<AccessError> for ClientError {
    fn from(error: AccessError) -> Self {
        match error {
            AccessError::Unreadable(..) => Self::Unreachable(error.to_string()),
            AccessError::Malformed(..) => Failure::input(error).into(),
        }
    }
}

/// The innermost cause, which is the one that says what happened.
fn cause(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}

fn unreachable(address: &str, reason: &str) -> ClientError {
    ClientError::Unreachable(format!("cannot reach the coordinator at {address}: {reason}"))
}

fn is_about_the_certificate(error: &(dyn Error + 'static)) -> bool {
    std::iter::successors(Some(error), |&error| error.source())
        .filter_map(|error| error.downcast_ref::<std::io::Error>()?.get_ref()?.downcast_ref())
        .any(|error| matches!(error, rustls::Error::InvalidCertificate(_)))
}

async fn dial(access: &Access, address: &str) -> Result<Channel, ClientError> {
    let host = Access::split(address).map_or(address, |(host, _)| host);
    let tls = ClientTlsConfig::new().domain_name(access.server_name.as_deref().unwrap_or(host));
    let trust = Arc::new(Trust::new(&access.certificate).map_err(Failure::input)?);
    let endpoint = Endpoint::from_shared(format!("https://{address}"))
        .and_then(|endpoint| endpoint.tls_config_with_verifier(tls, trust))
        .map_err(|error| Failure::input(format!("cannot dial {address}: {}", cause(&error))))?
        .http2_keep_alive_interval(KEEPALIVE.0)
        .keep_alive_timeout(KEEPALIVE.1)
        .keep_alive_while_idle(true);
    match tokio::time::timeout(CONNECT_TIMEOUT, endpoint.connect()).await {
        Ok(Ok(channel)) => Ok(channel),
        Ok(Err(error)) if is_about_the_certificate(&error) => Err(Failure::environment(format!(
            "what answers at {address} is not the coordinator of the access file: {}\nhint: copy the access file from the coordinator's directory again",
            cause(&error)
        ))
        .into()),
        Ok(Err(error)) => Err(unreachable(address, &cause(&error))),
        Err(_) => Err(unreachable(address, "it does not answer")),
    }
}

impl Client {
    /// Reads an access file, or that of a directory, and dials all its addresses at once.
    pub async fn open(path: &Path, role: Role) -> Result<Self, ClientError> {
        let access = Arc::new(Access::load(&Access::locate(path, role))?);
        let mut authorization: AsciiMetadataValue =
            format!("Bearer {}", access.token(role)).parse().map_err(Failure::input)?;
        authorization.set_sensitive(true);
        let mut attempts = JoinSet::new();
        for address in access.addresses.clone() {
            let access = access.clone();
            attempts.spawn(async move { (dial(&access, &address).await, address) });
        }
        let (mut reasons, mut refusal) = (Vec::new(), None);
        while let Some(Ok((attempt, address))) = attempts.join_next().await {
            match attempt {
                Ok(channel) => return Ok(Self { channel, address, authorization }),
                Err(ClientError::Unreachable(reason)) => reasons.push(reason),
                Err(other) => refusal = Some(other),
            }
        }
        let refusal = refusal.filter(|_| reasons.is_empty());
        Err(refusal.unwrap_or(ClientError::Unreachable(reasons.join("; "))))
    }

    /// The one that answered.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// For calls that have no method here. Each needs a [`request`](Self::request).
    pub fn channel(&self) -> Channel {
        self.channel.clone()
    }

    /// A message with the token.
    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        request.metadata_mut().insert("authorization", self.authorization.clone());
        request
    }

    /// What a status from this coordinator means.
    pub fn error(&self, status: Status) -> ClientError {
        let (address, message) = (&self.address, status.message().to_owned());
        match status.code() {
            Code::InvalidArgument => Failure::Input(message).into(),
            Code::NotFound | Code::AlreadyExists | Code::OutOfRange => {
                Failure::input(message).into()
            }
            Code::Unauthenticated
            | Code::PermissionDenied
            | Code::FailedPrecondition
            | Code::ResourceExhausted
            | Code::DataLoss
            | Code::Unimplemented => {
                Failure::environment(format!("the coordinator at {address} refused: {message}"))
                    .into()
            }
            _ => unreachable(address, &status.source().map_or(message, cause)),
        }
    }

    fn coordinator(&self) -> CoordinatorClient<Channel> {
        CoordinatorClient::new(self.channel()).max_decoding_message_size(MAX_RESULT_BYTES)
    }

    fn read<T>(&self, reply: Result<Response<T>, Status>) -> Result<T, ClientError> {
        reply.map(Response::into_inner).map_err(|status| self.error(status))
    }

    /// However often it is called with one key, there is one run.
    pub async fn submit(&self, job: &Job, key: &str) -> Result<RunStatus, ClientError> {
        let request = self.request(wire::Submission { job: Some(job.into()), key: key.into() });
        self.read(self.coordinator().submit(request).await).map(Into::into)
    }

    /// The status of a run, as soon as it has ended or `wait` has passed.
    pub async fn watch(&self, run: RunId, wait: Duration) -> Result<RunStatus, ClientError> {
        let wait_milliseconds = wait.as_millis().try_into().unwrap_or(u32::MAX);
        let request = self.request(wire::WatchRequest { run: run.0, wait_milliseconds });
        self.read(self.coordinator().watch(request).await).map(Into::into)
    }

    pub async fn results(&self, run: RunId) -> Result<Document, ClientError> {
        let reply = self.coordinator().results(self.request(wire::RunRef { run: run.0 })).await;
        Ok(Result::from(self.read(reply)?)?)
    }

    pub async fn cancel(&self, run: RunId) -> Result<RunStatus, ClientError> {
        let reply = self.coordinator().cancel(self.request(wire::RunRef { run: run.0 })).await;
        self.read(reply).map(Into::into)
    }

    pub async fn remove(&self, selection: Selection) -> Result<Vec<RunStatus>, ClientError> {
        let reply = self.coordinator().remove(self.request(selection.into())).await;
        Ok(self.read(reply)?.runs.into_iter().map(Into::into).collect())
    }

    /// All runs, and why the journal cannot be written, if that is so.
    pub async fn runs(&self) -> Result<(Vec<RunStatus>, Option<String>), ClientError> {
        let reply = self.coordinator().list_runs(self.request(wire::Empty {})).await;
        let wire::Runs { runs, trouble } = self.read(reply)?;
        Ok((runs.into_iter().map(Into::into).collect(), trouble))
    }

    pub async fn workers(&self) -> Result<Vec<WorkerStatus>, ClientError> {
        let reply = self.coordinator().list_workers(self.request(wire::Empty {})).await;
        Ok(self.read(reply)?.workers.into_iter().map(Into::into).collect())
    }

    /// Whether the coordinator says that it is serving.
    pub async fn is_healthy(&self) -> Result<bool, ClientError> {
        let request = self.request(HealthCheckRequest::default());
        let reply = HealthClient::new(self.channel()).check(request).await;
        Ok(self.read(reply)?.status() == ServingStatus::Serving)
    }

    /// Opens a worker's stream.
    pub async fn work<S>(&self, messages: S) -> Result<Streaming<wire::Order>, ClientError>
    where
        Request<S>: IntoStreamingRequest<Message = wire::FromWorker>,
    {
        let mut leases =
            LeasesClient::new(self.channel()).max_decoding_message_size(MAX_RESULT_BYTES);
        self.read(leases.work(self.request(messages)).await)
    }
}
