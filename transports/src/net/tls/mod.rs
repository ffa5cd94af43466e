//! Certificates and keys for mutual TLS.

mod explain;
#[cfg(feature = "mqtt")]
mod pin;
#[cfg(test)]
mod tests;

use std::{fmt, sync::Arc};

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, date_time_ymd,
};
use tokio_rustls::rustls::{
    Error, RootCertStore,
    crypto::{CryptoProvider, ring},
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::ParsedCertificate,
};
use uzawa_core::TransportError;

use self::explain::flaw;
pub(crate) use self::explain::{Remote, explain};
#[cfg(feature = "mqtt")]
pub(crate) use self::pin::Pinning;
use super::peer::check_name;

const AUTHORITY: &str = "authority's certificate";

/// What one node needs for mutual TLS, in PEM: the authority that it trusts, its certificate and
/// its key.
///
/// [`Authority::issue`] makes them, and so can any other authority. The certificate must be of X.509
/// version 3, bear the node's name as a DNS name in its subjectAltName, be fit for both client and
/// server authentication, and not be an authority's.
#[derive(Clone)]
pub struct Credentials {
    authority: String,
    certificate: String,
    key: String,
}

impl Credentials {
    /// Reads the three texts. `certificate` may be a chain, with the node's own first.
    pub fn from_pem(authority: &str, certificate: &str, key: &str) -> Result<Self, TransportError> {
        roots(authority)?;
        identity(certificate, key)?;
        Ok(Self { authority: authority.into(), certificate: certificate.into(), key: key.into() })
    }

    /// The certificates of the trusted authorities.
    pub fn authority_pem(&self) -> &str {
        &self.authority
    }

    /// The node's certificate.
    pub fn certificate_pem(&self) -> &str {
        &self.certificate
    }

    /// The node's private key.
    pub fn key_pem(&self) -> &str {
        &self.key
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}

/// A certificate authority for the nodes of one run.
///
/// Its certificates use ECDSA P-256, are valid from 1970 and do not expire, so they work on a
/// device with no clock.
///
/// ```
/// use uzawa_transports::{Authority, Tcp};
///
/// let authority = Authority::generate()?;
/// let plant = Tcp::new("plant").tls(authority.issue("plant")?);
/// # Ok::<(), uzawa_core::TransportError>(())
/// ```
pub struct Authority {
    issuer: Issuer<'static, KeyPair>,
    certificate: String,
}

impl Authority {
    /// An authority with a new key.
    pub fn generate() -> Result<Self, TransportError> {
        Self::with_key(KeyPair::generate().map_err(TransportError::new)?)
    }

    /// The authority whose [`key_pem`](Self::key_pem) this is, to issue to nodes that join later.
    pub fn from_key_pem(key: &str) -> Result<Self, TransportError> {
        Self::with_key(KeyPair::from_pem(key).map_err(|cause| unusable("key", cause))?)
    }

    fn with_key(key: KeyPair) -> Result<Self, TransportError> {
        let mut params = CertificateParams::default();
        params.distinguished_name = common_name("uzawa authority");
        params.not_before = date_time_ymd(1970, 1, 1);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let certificate = params.self_signed(&key).map_err(TransportError::new)?.pem();
        Ok(Self { issuer: Issuer::new(params, key), certificate })
    }

    /// The authority's private key. Whoever holds it can pose as any node.
    pub fn key_pem(&self) -> String {
        self.issuer.key().serialize_pem()
    }

    /// A new key and certificate for the node of this name.
    pub fn issue(&self, node: &str) -> Result<Credentials, TransportError> {
        check_name(node).map_err(TransportError::new)?;
        let mut params = CertificateParams::new([node.to_owned()]).map_err(TransportError::new)?;
        params.distinguished_name = common_name(node);
        params.not_before = date_time_ymd(1970, 1, 1);
        params.use_authority_key_identifier_extension = true;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        let key = KeyPair::generate().map_err(TransportError::new)?;
        let certificate = params.signed_by(&key, &self.issuer).map_err(TransportError::new)?;
        Ok(Credentials {
            authority: self.certificate.clone(),
            certificate: certificate.pem(),
            key: key.serialize_pem(),
        })
    }
}

impl fmt::Debug for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authority").finish_non_exhaustive()
    }
}

fn common_name(name: &str) -> DistinguishedName {
    let mut distinguished = DistinguishedName::new();
    distinguished.push(DnType::CommonName, name);
    distinguished
}

/// Named outright, so that the application's choice of a default provider does not matter.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with only a C compiler"
)]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

pub(crate) fn roots(authority: &str) -> Result<RootCertStore, TransportError> {
    let mut store = RootCertStore::empty();
    for certificate in certificates(AUTHORITY, authority)? {
        store.add(certificate).map_err(|_| unusable(AUTHORITY, "it is not well-formed X.509"))?;
    }
    Ok(store)
}

pub(crate) fn identity(
    certificate: &str,
    key: &str,
) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>), TransportError> {
    // The reader's own error could quote the key.
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
        .map_err(|_| unusable("key", "it holds no unencrypted private key in PEM"))?;
    let chain = certificates("certificate", certificate)?;
    ParsedCertificate::try_from(&chain[0]).map_err(unusable_certificate)?;
    Ok((chain, key))
}

/// For an error that rustls found in our own certificate.
pub(crate) fn unusable_certificate(error: Error) -> TransportError {
    match error {
        Error::InvalidCertificate(cause) => unusable("certificate", format!("it {}", flaw(&cause))),
        other => unusable("certificate", other),
    }
}

/// For rustls' refusal of an [`identity`], whose certificate is already known to be readable.
pub(crate) fn unusable_key(error: Error) -> TransportError {
    let cause = match error {
        Error::InconsistentKeys(_) => {
            "it does not fit the certificate; give the key made with that"
        }
        _ => {
            "it is not RSA of 2048 to 4096 bits, ECDSA P-256 or P-384, or Ed25519; make one that is"
        }
    };
    unusable("key", cause)
}

fn certificates(what: &str, pem: &str) -> Result<Vec<CertificateDer<'static>>, TransportError> {
    CertificateDer::pem_slice_iter(pem.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|found| !found.is_empty())
        .ok_or_else(|| unusable(what, "it holds no certificate in PEM"))
}

fn unusable(what: &str, cause: impl fmt::Display) -> TransportError {
    TransportError::new(format!("the {what} is unusable: {cause}"))
}
