//! Which certificates pass, and what is said of the others.

use std::time::Duration;

use tokio_rustls::rustls::{pki_types::UnixTime, server::WebPkiClientVerifier};

use super::*;

/// Made by `openssl x509 -req` with no extensions. rcgen writes only version 3.
const VERSION_1: &str = "\
-----BEGIN CERTIFICATE-----
MIIBGDCBvwIUAzNf+kaJzwq5bPa31ScQhh6FbuswCgYIKoZIzj0EAwIwDjEMMAoG
A1UEAwwDaHViMCAXDTI2MTIyNTExMzUzNFoYDzIxMjYxMjAxMTEzNTM0WjAOMQww
CgYDVQQDDANodWIwWTATBgcqhkjOPQIBBggqhkjOPQMBBwNCAASmjS8gjWGXVHKC
jpBxCnjvBHnuPvPs0daTXSedOFPALHeERaVhfrd2k3Noaem4l4Ui95r5H8Cy/QE+
0KubDVy2MAoGCCqGSM49BAMCA0gAMEUCICe2TF0wbVQr8rAv9slbnQPN+Lok77mJ
tnMxtE8NrEWNAiEA2qwoGPL4BWnbKz79zXYRREBx3dGDZsePoqjg6jeFc4M=
-----END CERTIFICATE-----
";

#[test]
fn a_device_that_boots_in_1970_accepts_a_certificate() {
    let node = Authority::generate().unwrap().issue("plant").unwrap();
    let roots = Arc::new(roots(node.authority_pem()).unwrap());
    let verifier = WebPkiClientVerifier::builder_with_provider(roots, provider()).build();
    let (chain, _) = identity(node.certificate_pem(), node.key_pem()).unwrap();
    let booted = UnixTime::since_unix_epoch(Duration::from_secs(9));
    verifier.unwrap().verify_client_cert(&chain[0], &[], booted).unwrap();
}

#[test]
fn a_certificate_of_version_1_is_blamed_and_not_its_key() {
    let node = Authority::generate().unwrap().issue("hub").unwrap();
    let error = Credentials::from_pem(node.authority_pem(), VERSION_1, node.key_pem()).unwrap_err();
    let said = "the certificate is unusable: it is of X.509 version 1";
    assert!(error.to_string().contains(said), "{error}");
    assert!(roots(VERSION_1).is_ok());
}

#[cfg(feature = "mqtt")]
mod brokers {
    use rcgen::{GeneralSubtree, NameConstraints};
    use tokio_rustls::rustls::{client::danger::ServerCertVerifier, pki_types::ServerName};

    use super::*;

    type Change = fn(&mut CertificateParams);

    const AS_AUTHORITY: IsCa = IsCa::Ca(BasicConstraints::Unconstrained);

    /// A certificate for `hub`, from `issuer` or else signed by itself.
    fn made(issuer: Option<&Authority>, change: impl Fn(&mut CertificateParams)) -> String {
        let (mut params, key) =
            (CertificateParams::new(["hub".to_owned()]).unwrap(), KeyPair::generate().unwrap());
        change(&mut params);
        match issuer {
            Some(authority) => params.signed_by(&key, &authority.issuer).unwrap().pem(),
            None => params.self_signed(&key).unwrap().pem(),
        }
    }

    /// What is said when `hub` shows this certificate, or nothing if it passes.
    fn said(authority: &str, shown: &str) -> String {
        let (shown, hub) = (certificates("", shown).unwrap(), ServerName::try_from("hub").unwrap());
        let verifier = Pinning::new(authority).unwrap();
        let outcome = verifier.verify_server_cert(&shown[0], &[], &hub, &[], UnixTime::now());
        let explained = |error| explain(&std::io::Error::other(error), Remote::Broker).unwrap();
        outcome.err().map(explained).unwrap_or_default()
    }

    const NEVER_VALID: [(Change, &str); 3] = [
        (|p| p.not_after = date_time_ymd(2001, 2, 3), "expired on 2001-02-03 00:00 UTC; renew"),
        (|p| p.not_before = date_time_ymd(4001, 2, 3), "not valid until 4001-02-03"),
        (
            |p| p.subject_alt_names = vec![rcgen::SanType::DnsName("barn".try_into().unwrap())],
            "does not bear the name hub, only DnsName(\"barn\")",
        ),
    ];

    #[test]
    fn each_flaw_is_named() {
        let authority = Authority::generate().unwrap();
        let said = |shown: &str| said(&authority.certificate, shown);
        let others: [(Change, &str); 3] = [
            (|p| p.subject_alt_names.clear(), "has no subjectAltName"),
            (|p| p.is_ca = AS_AUTHORITY, "is an authority's"),
            (
                |p| p.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth],
                "not meant for server authentication",
            ),
        ];
        for (change, cause) in NEVER_VALID.into_iter().chain(others) {
            let said = said(&made(Some(&authority), change));
            assert!(said.contains(cause), "no {cause:?} in {said:?}");
        }
        assert!(said(VERSION_1).contains("X.509 version 1"));
        assert!(said(&made(None, |_| {})).contains("not from a trusted authority"));
        assert_eq!(said(&made(Some(&authority), |_| {})), "");
    }

    #[test]
    fn a_pin_admits_that_one_certificate_within_its_dates_and_names() {
        let pinned = |change: Change| {
            made(None, |params| {
                params.is_ca = AS_AUTHORITY;
                change(params);
            })
        };
        let sound: [Change; 3] =
            [|_| {}, |p| p.subject_alt_names.clear(), |p| p.is_ca = IsCa::NoCa];
        for change in sound {
            let (own, twin) = (pinned(change), pinned(change));
            assert_eq!(said(&own, &own), "");
            assert!(said(&own, &twin).contains("as the broker's authority"));
        }
        let limited: Change = |params| {
            let permitted_subtrees = vec![GeneralSubtree::DnsName("barn".into())];
            params.name_constraints =
                Some(NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() });
        };
        for (change, cause) in NEVER_VALID.into_iter().chain([(limited, "is an authority's")]) {
            let own = pinned(change);
            assert!(said(&own, &own).contains(cause), "{cause}");
        }
        assert!(said(VERSION_1, VERSION_1).contains("X.509 version 1"));
    }
}
