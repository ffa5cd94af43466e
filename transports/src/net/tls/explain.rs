//! rustls' errors, in words that name the cause and the cure.

use std::{error::Error as StdError, io, iter::successors, time::Duration};

use rcgen::date_time_ymd;
use tokio_rustls::rustls::{AlertDescription, CertificateError, Error, pki_types::UnixTime};

use crate::net::frame::quoted;

/// Who is at the other end of a connection.
#[derive(Clone, Copy)]
pub(crate) enum Remote {
    Node,
    #[cfg(feature = "mqtt")]
    Broker,
}

/// What went wrong with TLS, if that is among the causes of `error`. "It" is the other end.
pub(crate) fn explain(error: &(dyn StdError + 'static), remote: Remote) -> Option<String> {
    // The `source` of an I/O error skips the error that it wraps.
    let mut causes = successors(Some(error), |&error| match error.downcast_ref::<io::Error>() {
        Some(error) => error.get_ref().map(|inner| inner as _),
        None => error.source(),
    });
    Some(match causes.find_map(|error| error.downcast_ref::<Error>())? {
        Error::InvalidCertificate(cause) => format!("its certificate {}", remote.flaw(cause)),
        Error::AlertReceived(alert) => refusal(*alert),
        Error::NoCertificatesPresented => "it showed no certificate".to_owned(),
        Error::InvalidMessage(_) => "it does not speak TLS".to_owned(),
        other => format!("TLS failed: {}", quoted(&other.to_string())),
    })
}

impl Remote {
    fn flaw(self, cause: &CertificateError) -> String {
        use CertificateError::{BadSignature, UnknownIssuer};

        match (self, cause) {
            (Self::Node, BadSignature | UnknownIssuer) => {
                "is not from this run's authority; it may be for another problem".to_owned()
            }
            #[cfg(feature = "mqtt")]
            (Self::Broker, BadSignature | UnknownIssuer) => {
                "is not from a trusted authority; give its issuer's certificate as the broker's \
                 authority, or this one if it is self-signed"
                    .to_owned()
            }
            #[cfg(feature = "mqtt")]
            (Self::Broker, _) if detail(cause) == Some(&webpki::Error::CaUsedAsEndEntity) => {
                "is an authority's, as a self-signed one often is; give this very certificate as \
                 the broker's authority, or issue one with CA:FALSE"
                    .to_owned()
            }
            _ => flaw(cause),
        }
    }
}

/// What is wrong with a certificate, as the rest of a sentence about it.
pub(super) fn flaw(cause: &CertificateError) -> String {
    use CertificateError::*;

    match cause {
        ExpiredContext { time, not_after } => format!(
            "expired on {}; renew it, or set this host's clock, which reads {}",
            date(*not_after),
            date(*time)
        ),
        NotValidYetContext { time, not_before } => format!(
            "is not valid until {}; set this host's clock, which reads {}, or issue one that \
             starts earlier",
            date(*not_before),
            date(*time)
        ),
        NotValidForNameContext { expected, presented } if presented.is_empty() => format!(
            "has no subjectAltName, and its common name does not count; issue one with {} as a \
             subjectAltName",
            expected.to_str()
        ),
        NotValidForNameContext { expected, presented } => format!(
            "does not bear the name {}, only {}; use a name that it bears, or issue one with this \
             name as a subjectAltName",
            expected.to_str(),
            quoted(&presented.join(", "))
        ),
        InvalidPurposeContext { required, .. } => {
            format!("is not meant for {required}; issue one whose extendedKeyUsage allows that")
        }
        UnsupportedSignatureAlgorithmContext { .. }
        | UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            "is signed with an algorithm that is not accepted, such as SHA-1; issue one with SHA-256"
                .to_owned()
        }
        BadEncoding => "is not well-formed X.509".to_owned(),
        _ => match detail(cause) {
            Some(webpki::Error::UnsupportedCertVersion) => {
                "is of X.509 version 1, and only version 3 is accepted; issue one with a \
                 subjectAltName, as `openssl x509 -req -extfile FILE` can"
                    .to_owned()
            }
            Some(webpki::Error::CaUsedAsEndEntity) => {
                "is an authority's; have the authority issue one with CA:FALSE".to_owned()
            }
            _ => format!("is not valid: {}", quoted(&cause.to_string())),
        },
    }
}

/// The causes that rustls has no name of its own for.
fn detail(cause: &CertificateError) -> Option<&webpki::Error> {
    match cause {
        CertificateError::Other(other) => other.0.downcast_ref(),
        _ => None,
    }
}

/// An alert is all that the other end tells of its reason.
fn refusal(alert: AlertDescription) -> String {
    use AlertDescription::*;

    let why = match alert {
        BadCertificate | DecryptError | UnknownCA => {
            "which may be from another authority or bear another name; its log says which"
        }
        CertificateExpired => "as expired or not yet valid; renew it, or set the clock over there",
        CertificateUnknown | UnsupportedCertificate => {
            "which must be of X.509 version 3, with CA:FALSE, and meant for this use; its log says more"
        }
        CertificateRequired => return "it asks for a certificate; give this node one".to_owned(),
        _ => return format!("it refused the TLS handshake with the alert {alert:?}"),
    };
    format!("it refused this node's certificate, {why}")
}

fn date(time: UnixTime) -> String {
    /// The end of the year 9999, which is the last that a date can hold.
    const LAST: u64 = 253_402_300_799;
    let time = date_time_ymd(1970, 1, 1) + Duration::from_secs(time.as_secs().min(LAST));
    format!("{} {:02}:{:02} UTC", time.date(), time.hour(), time.minute())
}
