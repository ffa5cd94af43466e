//! The choice between TLS and plain text, and where plain text may go.

use std::{io, net::IpAddr};

use tokio::net::TcpStream;
use uzawa_core::TransportError;

use super::socket::Stream;
#[cfg(feature = "tls")]
use super::tls::Tls;
use crate::net::{address, random};

/// What the user asked for.
#[derive(Clone, Default)]
pub(super) struct Security {
    #[cfg(feature = "tls")]
    pub credentials: Option<crate::Credentials>,
    pub allow_plaintext: bool,
}

impl Security {
    pub fn check_dial(&self, address: &str) -> Result<(), String> {
        match address::split(address)? {
            (_, 0) => Err(format!("{address} has port 0, which cannot be dialled")),
            _ => self.check_address(address),
        }
    }

    pub fn check_address(&self, address: &str) -> Result<(), String> {
        self.check(address::is_loopback(address::split(address)?.0), address)
    }

    pub fn check_ip(&self, ip: IpAddr) -> Result<(), String> {
        self.check(ip.to_canonical().is_loopback(), &ip.to_string())
    }

    fn check(&self, loopback: bool, place: &str) -> Result<(), String> {
        #[cfg(feature = "tls")]
        if self.credentials.is_some() {
            return Ok(());
        }
        if loopback || self.allow_plaintext {
            return Ok(());
        }
        Err(format!("{place} is not on loopback, so use TLS or allow plain text explicitly"))
    }
}

/// This side of every handshake.
pub(super) struct Identity {
    pub security: Security,
    pub session: u64,
    #[cfg(feature = "tls")]
    tls: Option<Tls>,
}

#[cfg_attr(not(feature = "tls"), allow(unused_variables))]
impl Identity {
    pub fn new(security: &Security, name: &str) -> Result<Self, TransportError> {
        Ok(Self {
            security: security.clone(),
            session: random(),
            #[cfg(feature = "tls")]
            tls: security.credentials.as_ref().map(|own| Tls::new(own, name)).transpose()?,
        })
    }

    /// Turns a socket into a stream. `dialled` is the peer that we called, if we did.
    pub async fn wrap(
        &self,
        socket: TcpStream,
        dialled: Option<&str>,
    ) -> io::Result<Box<dyn Stream>> {
        socket.set_nodelay(true)?;
        #[cfg(feature = "tls")]
        if let Some(tls) = &self.tls {
            return tls.wrap(socket, dialled).await;
        }
        Ok(Box::new(socket))
    }
}

/// An error of the socket or of TLS, in words that point to the cure.
pub(super) fn explain(error: &io::Error) -> String {
    #[cfg(feature = "tls")]
    if let Some(text) = crate::net::tls::explain(error, crate::net::tls::Remote::Node) {
        return text;
    }
    match error.kind() {
        io::ErrorKind::UnexpectedEof => "the other side closed the connection".to_owned(),
        _ => error.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_text_is_dialled_beyond_loopback_only_with_leave() {
        let mut security = Security::default();
        assert_eq!(security.check_dial("localhost:7400"), Ok(()));
        assert!(security.check_dial("plant.example:7400").unwrap_err().contains("not on loopback"));
        assert!(security.check_ip([192, 0, 2, 1].into()).is_err());
        security.allow_plaintext = true;
        assert_eq!(security.check_dial("plant.example:7400"), Ok(()));
    }
}
