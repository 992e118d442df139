//! Certificates. Every server proves its name to every other, under one authority.

use std::io;
use std::sync::Arc;

use platform::ServerId;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer, ServerName};
use rustls::server::{NoServerSessionStorage, ParsedCertificate, WebPkiClientVerifier};
use rustls::version::TLS13;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use serde::{Deserialize, Serialize};

const PROTOCOL_NAME: &[u8] = b"sojourn";

/// An authority that lives in memory for one run.
pub(crate) struct Authority(CertifiedIssuer<'static, KeyPair>);

/// What one server needs for mutual TLS, all as DER.
#[derive(Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(super) authority: Vec<u8>,
    certificate: Vec<u8>,
    key: Vec<u8>,
}

/// A server's name may be any text, and a certificate's must be a host name.
pub(super) fn certified_name(server: ServerId) -> String {
    format!("s{:016x}.sojourn.invalid", server.0)
}

/// Whether the certificate that the handshake verified is that of `server`.
pub(super) fn is_certified(connection: &quinn::Connection, server: ServerId) -> bool {
    let verify = || {
        let chain = connection.peer_identity()?.downcast::<Vec<CertificateDer>>().ok()?;
        let certificate = ParsedCertificate::try_from(chain.first()?).ok()?;
        let name = ServerName::try_from(certified_name(server)).ok()?;
        rustls::client::verify_server_name(&certificate, &name).ok()
    };
    verify().is_some()
}

impl Authority {
    pub fn new() -> Result<Authority, rcgen::Error> {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.distinguished_name.push(DnType::CommonName, "Sojourn run");
        CertifiedIssuer::self_signed(params, KeyPair::generate()?).map(Authority)
    }

    pub fn issue(&self, server: ServerId) -> Result<Identity, rcgen::Error> {
        let key = KeyPair::generate()?;
        let certificate =
            CertificateParams::new([certified_name(server)])?.signed_by(&key, &self.0)?;
        Ok(Identity {
            authority: self.0.der().to_vec(),
            certificate: certificate.der().to_vec(),
            key: key.serialize_der(),
        })
    }
}

impl Identity {
    /// Neither side resumes a session, since only a full handshake checks certificates.
    pub(super) fn tls(&self) -> io::Result<(ServerConfig, ClientConfig)> {
        self.try_tls().map_err(io::Error::other)
    }

    fn try_tls(
        &self,
    ) -> Result<(ServerConfig, ClientConfig), Box<dyn std::error::Error + Send + Sync>> {
        let mut roots = RootCertStore::empty();
        roots.add(self.authority.clone().into())?;
        let (roots, provider) =
            (Arc::new(roots), Arc::new(rustls::crypto::aws_lc_rs::default_provider()));
        let chain = vec![CertificateDer::from(self.certificate.clone())];
        let key = PrivateKeyDer::from(PrivatePkcs8KeyDer::from(self.key.clone()));

        let verifier = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone());
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(verifier.build()?)
            .with_single_cert(chain.clone(), key.clone_key())?;
        server.session_storage = Arc::new(NoServerSessionStorage {});
        server.send_tls13_tickets = 0;
        server.alpn_protocols = vec![PROTOCOL_NAME.to_vec()];

        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])?
            .with_root_certificates(roots)
            .with_client_auth_cert(chain, key)?;
        client.resumption = rustls::client::Resumption::disabled();
        client.alpn_protocols = vec![PROTOCOL_NAME.to_vec()];
        Ok((server, client))
    }
}
