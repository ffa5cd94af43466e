//! Where the broker is, and how to log in to it.

use std::{sync::Arc, time::Duration};

use rumqttc::{MqttOptions, TlsConfiguration};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};
use uzawa_core::TransportError;

use crate::net::{
    address,
    frame::{MAX_CONTROL, MAX_FRAME, quoted},
    outbox::BATCH_BYTES,
    random,
    tls::{self, Pinning, Remote, identity, provider, unusable_key},
};

/// A hello, a full batch whose last message is as large as can be, and the topic.
const MAX_PACKET: usize = MAX_CONTROL + BATCH_BYTES + MAX_FRAME + 1024;
const MAX_CLIENT_ID: usize = 256;

/// What the user said of the broker.
#[derive(Default)]
pub(super) struct Access {
    pub url: String,
    pub client_id: Option<String>,
    pub login: Option<(String, String)>,
    pub authority: Option<String>,
    pub certificate: Option<(String, String)>,
    pub allow_plaintext: bool,
}

#[derive(Debug, PartialEq)]
pub(super) struct Url<'a> {
    pub tls: bool,
    pub host: &'a str,
    pub port: u16,
    pub prefix: &'a str,
}

impl<'a> Url<'a> {
    pub fn parse(url: &'a str) -> Result<Self, String> {
        // Not quoted, since it would put the password in a log.
        if url.contains('@') {
            return Err("the broker's URL holds a login; give that separately".to_owned());
        }
        let malformed = || format!("{url:?} is not a URL such as mqtts://host:8883/prefix");
        let (tls, rest) = match url.split_once("://") {
            Some(("mqtt", rest)) => (false, rest),
            Some(("mqtts", rest)) => (true, rest),
            _ => return Err(malformed()),
        };
        let (place, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (host, port) = match address::split(place) {
            Ok((host, port @ 1..)) => (host, port),
            Err(_) if address::split(&format!("{place}:1")).is_ok() => {
                (place, if tls { 8883 } else { 1883 })
            }
            _ => return Err(malformed()),
        };
        let prefix = match path.trim_end_matches('/') {
            "" => "uzawa",
            path => path,
        };
        let is_plain = |b: u8| b.is_ascii_alphanumeric() || b"-_./".contains(&b);
        if prefix.len() > 256 || !prefix.bytes().all(is_plain) {
            return Err(format!(
                "the topic prefix {prefix:?} is not up to 256 letters, digits and any of - _ . /"
            ));
        }
        Ok(Self { tls, host, port, prefix })
    }

    pub fn describe(&self) -> String {
        format!("the broker at {}:{}", self.host, self.port)
    }
}

impl Access {
    pub fn options(&self, url: &Url<'_>, timeout: Duration) -> Result<MqttOptions, TransportError> {
        // Every broker takes an id of 23 letters and digits.
        let id = self.client_id.clone().unwrap_or_else(|| format!("uzawa{:016x}", random()));
        if !(1..=MAX_CLIENT_ID).contains(&id.len()) || id.contains(char::is_control) {
            return Err(TransportError::new(format!(
                "the client id is not 1 to {MAX_CLIENT_ID} bytes without control characters"
            )));
        }
        let mut options = MqttOptions::new(id, address::bare(url.host), url.port);
        options.set_keep_alive(Duration::from_secs(timeout.as_secs().min(u16::MAX.into())));
        options.set_max_packet_size(MAX_PACKET, MAX_PACKET);
        if let Some((user, password)) = &self.login {
            options.set_credentials(user, password);
        }
        let host = url.host;
        if url.tls {
            let config = TlsConfiguration::Rustls(Arc::new(self.tls()?));
            options.set_transport(rumqttc::Transport::tls_with_config(config));
        } else if self.authority.is_some() || self.certificate.is_some() {
            return Err(TransportError::new("certificates were given, so use an mqtts:// URL"));
        } else if !self.allow_plaintext && !address::is_loopback(host) {
            return Err(TransportError::new(format!(
                "{host} is not on loopback, so use mqtts:// or allow plain text explicitly"
            )));
        }
        Ok(options)
    }

    fn tls(&self) -> Result<ClientConfig, TransportError> {
        let config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(TransportError::new)?;
        let config = match &self.authority {
            Some(pem) => {
                config.dangerous().with_custom_certificate_verifier(Arc::new(Pinning::new(pem)?))
            }
            None => {
                let mut store = RootCertStore::empty();
                store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
                config.with_root_certificates(store)
            }
        };
        let Some((certificate, key)) = &self.certificate else {
            return Ok(config.with_no_client_auth());
        };
        let (chain, key) = identity(certificate, key)?;
        config.with_client_auth_cert(chain, key).map_err(unusable_key)
    }
}

/// Why the connection to the broker failed, in words that are safe to print.
pub(super) fn explain(error: &(impl std::error::Error + 'static)) -> String {
    tls::explain(error, Remote::Broker).unwrap_or_else(|| quoted(&error.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_has_a_default_port_and_prefix() {
        let url = |tls, host, port, prefix| Ok(Url { tls, host, port, prefix });
        assert_eq!(Url::parse("mqtt://localhost"), url(false, "localhost", 1883, "uzawa"));
        assert_eq!(Url::parse("mqtts://[::1]/a/b/"), url(true, "[::1]", 8883, "a/b"));
        assert_eq!(Url::parse("mqtts://hub:1/"), url(true, "hub", 1, "uzawa"));
    }

    #[test]
    fn wildcards_and_passwords_are_refused() {
        for bad in ["hub", "http://hub", "mqtt://", "mqtt://h:0", "mqtt://h/#", "mqtt://h/a/+"] {
            assert!(Url::parse(bad).is_err(), "{bad}");
        }
        assert!(!Url::parse("mqtt://me:secret@hub").unwrap_err().contains("secret"));
    }

    #[test]
    fn a_client_id_is_passed_on_or_refused() {
        let url = Url::parse("mqtt://localhost").unwrap();
        let options = |id: &str| {
            let access = Access { client_id: Some(id.into()), ..Access::default() };
            access.options(&url, crate::net::TIMEOUT)
        };
        assert_eq!(options("site 4/boiler").unwrap().client_id(), "site 4/boiler");
        assert!(["", "a\0b", &"a".repeat(257)].into_iter().all(|id| options(id).is_err()));
    }

    #[test]
    fn plain_text_beyond_loopback_needs_leave() {
        let url = Url::parse("mqtt://hub.invalid").unwrap();
        let options = |allow_plaintext| {
            Access { allow_plaintext, ..Access::default() }.options(&url, crate::net::TIMEOUT)
        };
        assert!(options(false).unwrap_err().to_string().contains("not on loopback"));
        assert!(options(true).is_ok());
    }
}
