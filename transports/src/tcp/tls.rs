//! Mutual TLS 1.3, in which a certificate's DNS name is a node's name.

use std::{io, sync::Arc};

use tokio::net::TcpStream;
use tokio_rustls::{
    TlsAcceptor, TlsConnector, TlsStream,
    rustls::{
        ClientConfig, Error, ServerConfig,
        client::{Resumption, verify_server_name},
        pki_types::{CertificateDer, ServerName},
        server::{ParsedCertificate, WebPkiClientVerifier},
        version::TLS13,
    },
};
use uzawa_core::TransportError;

use super::socket::{Stream, hang_up};
use crate::{
    Credentials,
    net::tls::{identity, provider, roots, unusable_certificate, unusable_key},
};

pub(super) struct Tls {
    connector: TlsConnector,
    acceptor: TlsAcceptor,
}

impl Tls {
    pub fn new(credentials: &Credentials, name: &str) -> Result<Self, TransportError> {
        let roots = Arc::new(roots(credentials.authority_pem())?);
        let (chain, key) = identity(credentials.certificate_pem(), credentials.key_pem())?;
        check_name(&chain[0], name).map_err(unusable_certificate)?;

        let mut client = ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&TLS13])
            .map_err(TransportError::new)?
            .with_root_certificates(roots.clone())
            .with_client_auth_cert(chain.clone(), key.clone_key())
            .map_err(unusable_key)?;
        client.resumption = Resumption::disabled();

        let verifier = WebPkiClientVerifier::builder_with_provider(roots, provider())
            .build()
            .map_err(TransportError::new)?;
        let mut server = ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&[&TLS13])
            .map_err(TransportError::new)?
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, key)
            .map_err(unusable_key)?;
        server.send_tls13_tickets = 0;

        Ok(Self { connector: Arc::new(client).into(), acceptor: Arc::new(server).into() })
    }

    pub async fn wrap(
        &self,
        socket: TcpStream,
        dialled: Option<&str>,
    ) -> io::Result<Box<dyn Stream>> {
        let Some(peer) = dialled else {
            return finish(self.acceptor.accept(socket).into_fallible().await).await;
        };
        let name = ServerName::try_from(peer.to_owned()).map_err(io::Error::other)?;
        finish(self.connector.connect(name, socket).into_fallible().await).await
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
        let own = self.get_ref().1.peer_certificates().and_then(|chain| chain.first());
        own.is_some_and(|certificate| check_name(certificate, name).is_ok())
    }
}

fn check_name(certificate: &CertificateDer<'_>, name: &str) -> Result<(), Error> {
    let name = ServerName::try_from(name).map_err(|_| Error::UnsupportedNameType)?;
    verify_server_name(&ParsedCertificate::try_from(certificate)?, &name)
}
