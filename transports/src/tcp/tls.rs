//! Mutual TLS 1.3, in which a certificate's DNS name is a node's name.

use std::{io, sync::Arc};

use tokio::net::TcpStream;
use tokio_rustls::{
    TlsAcceptor, TlsConnector, TlsStream,
    rustls::{
        AlertDescription, CertificateError, ClientConfig, Error, ServerConfig,
        client::{Resumption, verify_server_name},
        pki_types::{CertificateDer, ServerName},
        server::{ParsedCertificate, WebPkiClientVerifier},
        version::TLS13,
    },
};
use uzawa_core::TransportError;

use super::{handshake::hang_up, security::Stream};
use crate::{
    Credentials,
    net::{
        frame::quoted,
        tls::{identity, provider, roots, unusable},
    },
};

pub(super) struct Tls {
    connector: TlsConnector,
    acceptor: TlsAcceptor,
}

impl Tls {
    pub fn new(credentials: &Credentials, name: &str) -> Result<Self, TransportError> {
        let roots = Arc::new(roots(credentials.authority_pem())?);
        let (chain, key) = identity(credentials.certificate_pem(), credentials.key_pem())?;
        if !bears(&chain, name) {
            return Err(unusable("certificate", format!("it does not bear the name {name}")));
        }
        let mismatch =
            |cause| unusable("key", format!("it does not fit the certificate ({cause})"));

        let mut client = ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&TLS13])
            .map_err(TransportError::new)?
            .with_root_certificates(roots.clone())
            .with_client_auth_cert(chain.clone(), key.clone_key())
            .map_err(mismatch)?;
        client.resumption = Resumption::disabled();

        let verifier = WebPkiClientVerifier::builder_with_provider(roots, provider())
            .build()
            .map_err(TransportError::new)?;
        let mut server = ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&TLS13])
            .map_err(TransportError::new)?
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, key)
            .map_err(mismatch)?;
        server.send_tls13_tickets = 0;

        Ok(Self { connector: Arc::new(client).into(), acceptor: Arc::new(server).into() })
    }

    pub async fn connect(&self, socket: TcpStream, peer: &str) -> io::Result<Box<dyn Stream>> {
        let name = ServerName::try_from(peer.to_owned()).map_err(io::Error::other)?;
        finish(self.connector.connect(name, socket).into_fallible().await).await
    }

    pub async fn accept(&self, socket: TcpStream) -> io::Result<Box<dyn Stream>> {
        finish(self.acceptor.accept(socket).into_fallible().await).await
    }
}

async fn finish(
    outcome: Result<impl Into<TlsStream<TcpStream>>, (io::Error, TcpStream)>,
) -> io::Result<Box<dyn Stream>> {
    match outcome {
        Ok(stream) => Ok(Box::new(stream.into())),
        Err((error, mut socket)) => {
            hang_up(&mut socket).await;
            Err(error)
        }
    }
}

impl Stream for TlsStream<TcpStream> {
    fn vouches_for(&self, name: &str) -> bool {
        self.get_ref().1.peer_certificates().is_some_and(|chain| bears(chain, name))
    }
}

fn bears(chain: &[CertificateDer<'_>], name: &str) -> bool {
    let certificate = chain.first().and_then(|first| ParsedCertificate::try_from(first).ok());
    certificate
        .zip(ServerName::try_from(name).ok())
        .is_some_and(|(certificate, name)| verify_server_name(&certificate, &name).is_ok())
}

pub(super) fn explain(error: &io::Error) -> Option<String> {
    use AlertDescription::{BadCertificate, DecryptError, UnknownCA};
    use CertificateError::{BadSignature, UnknownIssuer};

    let error = error.get_ref()?.downcast_ref::<Error>()?;
    let meaning = match error {
        Error::InvalidCertificate(BadSignature | UnknownIssuer) => {
            "its certificate is not from this run's authority; it may be for another problem"
        }
        Error::AlertReceived(BadCertificate | DecryptError | UnknownCA) => {
            "it refused this node's certificate, which may be for another problem or node"
        }
        Error::NoCertificatesPresented => "it showed no certificate",
        Error::InvalidMessage(_) => "it does not speak TLS",
        _ => "TLS failed",
    };
    Some(format!("{meaning} ({})", quoted(&error.to_string())))
}
