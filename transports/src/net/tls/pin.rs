//! Trusts a server that shows the very certificate that was given as the authority.
//!
//! That is how a self-signed certificate is used. It trusts nobody new: the handshake still proves
//! that the server holds the certificate's key, with which it could issue itself any other.

use std::sync::Arc;

use tokio_rustls::rustls::{
    CertificateError, DigitallySignedStruct, Error, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_name,
    },
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};
use uzawa_core::TransportError;

use super::{AUTHORITY, certificates, provider, roots};

/// Verifies as usual, except that a pinned certificate needs no issuer and no subjectAltName.
#[derive(Debug)]
pub(crate) struct Pinning {
    usual: Arc<WebPkiServerVerifier>,
    pinned: Vec<CertificateDer<'static>>,
}

impl Pinning {
    pub fn new(authority: &str) -> Result<Self, TransportError> {
        let usual =
            WebPkiServerVerifier::builder_with_provider(roots(authority)?.into(), provider());
        let mut pinned = certificates(AUTHORITY, authority)?;
        // An authority that is limited to some names could not issue itself any other.
        pinned.retain(|certificate| {
            webpki::anchor_from_trusted_cert(certificate)
                .is_ok_and(|a| a.name_constraints.is_none())
        });
        Ok(Self { usual: usual.build().map_err(TransportError::new)?, pinned })
    }
}

impl ServerCertVerifier for Pinning {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        use CertificateError::{
            Expired, ExpiredContext, NotValidForNameContext, NotValidYetContext,
        };

        let usual = self.usual.verify_server_cert(shown, intermediates, name, ocsp, now);
        // The dates are the first thing that the usual verifier checks.
        let out_of_date = matches!(
            usual,
            Err(Error::InvalidCertificate(
                Expired | ExpiredContext { .. } | NotValidYetContext { .. }
            ))
        );
        if out_of_date || !self.pinned.iter().any(|pinned| pinned[..] == shown[..]) {
            return usual;
        }
        match verify_server_name(&ParsedCertificate::try_from(shown)?, name) {
            Err(Error::InvalidCertificate(NotValidForNameContext { presented, .. }))
                if presented.is_empty() => {}
            named => named?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls12_signature(message, shown, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls13_signature(message, shown, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
