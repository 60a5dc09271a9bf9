//! How a client recognises its coordinator: by the very certificate of the access file, or by one that
//! an authority in it has signed for the coordinator's name. The system's authorities count for nothing.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

#[derive(Debug)]
pub struct Trust {
    known: Vec<CertificateDer<'static>>,
    chains: Arc<WebPkiServerVerifier>,
}

/// The certificates in a text, of which there is at least one. The error lacks a subject.
pub fn certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    all.ok().filter(|all| !all.is_empty()).ok_or("holds no certificate in PEM")
}

impl Trust {
    pub fn new(pem: &str) -> Result<Self, &'static str> {
        let (known, mut roots) = (certificates(pem)?, RootCertStore::empty());
        roots.add_parsable_certificates(known.iter().cloned());
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum ciphers, but builds quickly anywhere"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build();
        Ok(Self { known, chains: chains.map_err(|_| "holds no valid certificate")? })
    }

    /// Why a client that dials `host` would refuse this chain, if it would.
    pub fn objection(&self, chain: &[CertificateDer], host: &str) -> Option<String> {
        let (Ok(name), [own, rest @ ..]) = (ServerName::try_from(host), chain) else {
            return Some("that is no valid name".into());
        };
        self.verify_server_cert(own, rest, &name, &[], UnixTime::now())
            .err()
            .map(|why| why.to_string())
    }
}

/// The handshake's signatures are always checked: they prove that the peer has the certificate's key.
impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.known.contains(own) {
            return Ok(ServerCertVerified::assertion());
        }
        self.chains.verify_server_cert(own, intermediates, name, ocsp, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
    }
}
