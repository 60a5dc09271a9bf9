//! How a coordinator proves who it is, and tells who is calling.
//!
//! Its secrets outlast it, so that copies of the access files stay good. They hold an authority of its
//! own, which signs a new certificate at each start, for the names that it has then.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
use sanderling_job::Failure;
use sanderling_proto::{Access, Role, Trust, certificates, write_private};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tonic::transport::{Identity, Server, ServerTlsConfig};
use tonic::{Request, Status};

/// In every generated certificate, so that it holds at any address, the end of a tunnel included.
const SERVER_NAME: &str = "sanderling";
const FORMAT: u32 = 1;

/// Files in PEM.
pub struct OwnCertificate {
    pub chain: PathBuf,
    pub key: PathBuf,
    /// Without it, clients trust that very certificate.
    pub authority: Option<PathBuf>,
}

/// Neither this nor [`Credentials`] has `Debug`, so that they cannot end up in a log.
#[derive(Clone, Serialize, Deserialize)]
struct Secrets {
    format: u32,
    authority: String,
    authority_key: String,
    token: String,
    worker_token: String,
}

#[derive(Clone)]
pub struct Credentials {
    identity: Identity,
    /// With all tokens.
    access: Access,
}

fn authority() -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, "Sanderling cluster authority");
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    params
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Secrets {
    fn generate() -> Result<Self, rcgen::Error> {
        let token = || hexadecimal(&rand::random::<[u8; 32]>());
        let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
        let (authority, authority_key) =
            (authority().self_signed(&key)?.pem(), key.serialize_pem());
        Ok(Self { format: FORMAT, authority, authority_key, token: token(), worker_token: token() })
    }

    /// Reads the file, or makes it.
    fn open(path: &Path) -> Result<Self, Failure> {
        let failed = |verb, error| {
            Failure::environment(format!("cannot {verb} {}: {error}", path.display()))
        };
        match std::fs::read(path) {
            Ok(bytes) => serde_json::from_slice(&bytes).ok().filter(Self::is_sound).ok_or_else(|| {
                Failure::environment(format!(
                    "{} is damaged\nhint: delete it to get new secrets, and hand out the access files again",
                    path.display()
                ))
            }),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let secrets = Self::generate().map_err(Failure::environment)?;
                let text = serde_json::to_string_pretty(&secrets).map_err(Failure::environment)?;
                write_private(path, &text).map_err(|error| failed("write", error))?;
                Ok(secrets)
            }
            Err(error) => Err(failed("read", error)),
        }
    }

    fn is_sound(&self) -> bool {
        let is_token =
            |token: &String| token.len() >= 32 && token.bytes().all(|byte| byte.is_ascii_graphic());
        let is_trusted = |(chain, _): (String, _)| {
            let both = Trust::new(&self.authority).ok().zip(certificates(&chain).ok());
            both.is_some_and(|(trust, chain)| trust.objection(&chain, SERVER_NAME).is_none())
        };
        self.format == FORMAT
            && is_token(&self.token)
            && is_token(&self.worker_token)
            && self.token != self.worker_token
            && self.issue(&[]).is_ok_and(is_trusted)
    }

    /// A certificate for these hosts, and its key.
    fn issue(&self, hosts: &[&str]) -> Result<(String, String), rcgen::Error> {
        let names: Vec<String> =
            [&SERVER_NAME].into_iter().chain(hosts).map(|&name| name.into()).collect();
        let mut params = CertificateParams::new(names)?;
        params.distinguished_name.push(DnType::CommonName, SERVER_NAME);
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = true;
        let issuer = Issuer::new(authority(), KeyPair::from_pem(&self.authority_key)?);
        let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
        Ok((params.signed_by(&key, &issuer)?.pem(), key.serialize_pem()))
    }
}

/// The certificates of a text, written anew so that a key in the same file is left behind.
fn only_certificates(pem: &str) -> impl Iterator<Item = String> {
    const BEGIN: &str = "-----BEGIN CERTIFICATE-----";
    const END: &str = "-----END CERTIFICATE-----";
    pem.split(BEGIN)
        .skip(1)
        .filter_map(|rest| Some(format!("{BEGIN}{}{END}\n", rest.split_once(END)?.0)))
}

impl OwnCertificate {
    /// The chain, the key, and what clients are to trust. It is refused now if they would refuse it.
    fn load(&self, hosts: &[&str]) -> Result<(String, String, String), Failure> {
        let wrong = |path: &Path, why: &str| Failure::input(format!("{} {why}", path.display()));
        let read = |path: &Path| {
            let file = sanderling_formats::File::load(path);
            file.map(|file| file.text).map_err(|error| Failure::input(error.message))
        };
        let (chain, key) = (read(&self.chain)?, read(&self.key)?);
        let parsed = certificates(&chain).map_err(|why| wrong(&self.chain, why))?;
        let trusted: String = match &self.authority {
            Some(path) => only_certificates(&read(path)?).collect(),
            None => only_certificates(&chain).take(1).collect(),
        };
        let trust = Trust::new(&trusted)
            .map_err(|why| wrong(self.authority.as_ref().unwrap_or(&self.chain), why))?;
        if let Some((host, why)) =
            hosts.iter().find_map(|host| Some((host, trust.objection(&parsed, host)?)))
        {
            let hint = "it must be X.509 version 3, name what --advertise gives, and be signed by --tls-ca";
            return Err(wrong(
                &self.chain,
                &format!("would be refused for {host}: {why}\nhint: {hint}"),
            ));
        }
        let tls = ServerTlsConfig::new().identity(Identity::from_pem(&chain, &key));
        if Server::builder().tls_config(tls).is_err() {
            let why = format!(
                "is not the unencrypted key of {} in PEM, or that is not X.509 version 3",
                self.chain.display()
            );
            return Err(wrong(&self.key, &why));
        }
        Ok((chain, key, trusted))
    }
}

impl Credentials {
    pub const FILE_NAME: &str = "secrets.json";

    /// From the file of secrets, which is made if it is missing. `addresses` are each `host:port`.
    pub fn open(
        secrets: &Path,
        own: Option<&OwnCertificate>,
        addresses: Vec<String>,
    ) -> Result<Self, Failure> {
        let hosts: Vec<&str> =
            addresses.iter().filter_map(|each| Some(Access::split(each)?.0)).collect();
        let secrets = Secrets::open(secrets)?;
        let (chain, key, certificate) = match own {
            Some(own) => own.load(&hosts)?,
            None => {
                let (chain, key) = secrets.issue(&hosts).map_err(Failure::environment)?;
                (chain, key, secrets.authority)
            }
        };
        let access = Access {
            format: Access::FORMAT,
            addresses,
            certificate,
            server_name: own.is_none().then(|| SERVER_NAME.into()),
            view_token: Some(hexadecimal(&Sha256::digest(format!("view {}", secrets.token)))),
            http: None,
            token: Some(secrets.token),
            worker_token: Some(secrets.worker_token),
        };
        Ok(Self { identity: Identity::from_pem(chain, key), access })
    }

    /// The owner's file lets one start workers too.
    pub fn access(&self, role: Role) -> Access {
        Access {
            token: self.access.token.clone().filter(|_| role == Role::Client),
            view_token: self.access.view_token.clone().filter(|_| role == Role::Client),
            ..self.access.clone()
        }
    }

    /// It follows from the clients' token, and does not give that away.
    pub fn view_token(&self) -> &str {
        self.access.view_token.as_deref().unwrap_or_default()
    }

    /// Whether a token lets one see the runs. The time taken does not show how much of it was right.
    pub fn may_view(&self, given: &str) -> bool {
        let mut tokens = self.access.token.iter().chain(&self.access.view_token);
        tokens.any(|token| given.as_bytes().ct_eq(token.as_bytes()).into())
    }

    pub(crate) fn identity(&self) -> Identity {
        self.identity.clone()
    }

    /// Lets a request pass if it has the token of `wanted`, or for `None` either. The time taken does
    /// not show how much of a token was right.
    pub(crate) fn admit(
        &self,
        request: Request<()>,
        wanted: Option<Role>,
    ) -> Result<Request<()>, Status> {
        let given = request
            .metadata()
            .get("authorization")
            .and_then(|value| value.as_bytes().strip_prefix(b"Bearer "));
        let is = |token: &Option<String>| {
            given
                .zip(token.as_ref())
                .is_some_and(|(given, token)| given.ct_eq(token.as_bytes()).into())
        };
        match (is(&self.access.token), is(&self.access.worker_token), wanted) {
            (false, false, _) => {
                Err(Status::unauthenticated("the token is wrong; use an access file that it wrote"))
            }
            (false, _, Some(Role::Client)) => Err(Status::permission_denied(
                "a worker's token is good only for working; use access.json",
            )),
            (_, false, Some(Role::Worker)) => Err(Status::permission_denied(
                "a client's token is not good for working; use worker-access.json",
            )),
            _ => Ok(request),
        }
    }
}
