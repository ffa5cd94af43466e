//! Addresses of the form `host:port`.

use std::net::{IpAddr, Ipv6Addr};

/// Splits `host:port`, where an IPv6 host stands in brackets, which are kept.
pub(crate) fn split(address: &str) -> Result<(&str, u16), String> {
    let is_name = |host: &str| {
        (1..=253).contains(&host.len())
            && host.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b))
    };
    let is_ipv6 = |host: &str| host != bare(host) && bare(host).parse::<Ipv6Addr>().is_ok();
    address
        .rsplit_once(':')
        .filter(|(host, _)| is_name(host) || is_ipv6(host))
        .and_then(|(host, port)| Some((host, port.parse().ok()?)))
        .ok_or_else(|| format!("{address:?} is not an address such as host:7400 or [::1]:7400"))
}

/// Whether `host` is this machine's loopback by its spelling alone. No name is looked up.
pub(crate) fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || bare(host).parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
}

/// The host without the brackets of an IPv6 address.
pub(crate) fn bare(host: &str) -> &str {
    host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_need_a_host_and_a_port() {
        assert_eq!(split("plant.example:7400"), Ok(("plant.example", 7400)));
        assert_eq!(split("[::1]:1"), Ok(("[::1]", 1)));
        for bad in ["", "host", ":1", "host:", "host:65536", "::1:7400", "a b:1", "[x]:1"] {
            assert!(split(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn only_a_literal_loopback_counts() {
        for host in ["localhost", "127.0.0.1", "127.8.9.1", "[::1]", "[::ffff:127.0.0.1]"] {
            assert!(is_loopback(host), "{host}");
        }
        for host in ["0.0.0.0", "[::]", "192.0.2.1", "localhost.example", "127.0.0.1.example"] {
            assert!(!is_loopback(host), "{host}");
        }
    }
}
