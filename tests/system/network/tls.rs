//! Mutual TLS: who gets in, and who does not.

use uzawa::{Authority, Credentials, Peer, Solver, Tcp, conformance::Suite};

use super::{
    support::{Process, buyer, free_address, id},
    tcp::{dialler, hub},
};

#[test]
fn two_nodes_of_which_one_dials_conform() {
    let (authority, address) = (Authority::generate().unwrap(), free_address());
    let suite = Suite::new().run_between(move |here, there| {
        let tcp = Tcp::new(here.name()).tls(authority.issue(here.name()).unwrap());
        let peer = Peer::new(there.name()).agents(there.agents());
        match here.index() {
            0 => tcp.listen(&address).peer(peer),
            _ => tcp.peer(peer.address(&address)),
        }
    });
    suite.unwrap();
}

#[test]
fn a_peer_without_a_valid_certificate_gets_nowhere() {
    let (ours, theirs) = (Authority::generate().unwrap(), Authority::generate().unwrap());
    let (address, own) = (free_address(), ours.issue("hub").unwrap());
    let forged = theirs.issue("leaf").unwrap();
    let trusting =
        Credentials::from_pem(own.authority_pem(), forged.certificate_pem(), forged.key_pem());
    let hub = Process::of_two(0, hub(&address).tls(own));

    let leaf = || dialler("leaf", &address);
    let (foreign, refused) = ("not from this run's authority", "refused this node's certificate");
    for (tcp, hub_says, leaf_says) in [
        (leaf(), "does not speak TLS", "one side speaks TLS"),
        (leaf().tls(trusting.unwrap()), foreign, refused),
        (leaf().tls(forged), refused, foreign),
    ] {
        let impostor = Process::of_two(1, tcp);
        hub.await_report(hub_says);
        impostor.await_report(leaf_says);
        assert_eq!(impostor.handle.stop().metrics().updates(), 0);
    }
    assert_eq!(hub.handle.metrics().updates(), 0);

    // An authority that is restored from its key issues to a node that comes later.
    let restored = Authority::from_key_pem(&ours.key_pem()).unwrap();
    let _leaf = Process::of_two(1, leaf().tls(restored.issue("leaf").unwrap()));
    hub.await_solved(2);
}

#[test]
fn a_valid_certificate_does_not_speak_for_another_nodes_agent() {
    let (authority, address) = (Authority::generate().unwrap(), free_address());
    let tcp = hub(&address).peer(Peer::new("rogue").agents([id(7)]));
    let hub = Process::of_two(0, tcp.tls(authority.issue("hub").unwrap()));
    let _rogue =
        Process::of_two(1, dialler("rogue", &address).tls(authority.issue("rogue").unwrap()));
    hub.await_report("dropped a message from rogue: it may not speak for agent 1");
    assert_eq!(hub.handle.metrics().updates(), 0);
}

/// A node checks its own certificate, so this client is made by hand.
#[test]
#[allow(deprecated, reason = "the provider is the one that the transport uses")]
fn a_valid_certificate_does_not_pass_under_another_name() {
    use std::{
        io::{Read, Write},
        sync::Arc,
    };

    use tokio_rustls::rustls::{
        ClientConfig, ClientConnection, RootCertStore, StreamOwned,
        crypto::ring,
        pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    };

    use super::raw::{Raw, frame, hello};

    let (authority, address) = (Authority::generate().unwrap(), free_address());
    let hub = Process::of_two(0, hub(&address).tls(authority.issue("hub").unwrap()));
    let rogue = authority.issue("rogue").unwrap();
    let der = |pem: &str| CertificateDer::from_pem_slice(pem.as_bytes()).unwrap();
    let mut roots = RootCertStore::empty();
    roots.add(der(rogue.authority_pem())).unwrap();
    let builder = ClientConfig::builder_with_provider(Arc::new(ring::default_provider()));
    let builder =
        builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let key = PrivateKeyDer::from_pem_slice(rogue.key_pem().as_bytes()).unwrap();
    let named = builder.clone().with_client_auth_cert(vec![der(rogue.certificate_pem())], key);

    for (config, reason) in [
        (named.unwrap(), "the certificate shown does not bear the name leaf"),
        (builder.with_no_client_auth(), "it showed no certificate"),
    ] {
        let client = ClientConnection::new(Arc::new(config), "hub".try_into().unwrap()).unwrap();
        let (mut stream, mut answer) = (StreamOwned::new(client, Raw::connect(&address).0), vec![]);
        stream.write_all(&frame(&hello("budget", "leaf", "hub"))).unwrap();
        let _ = stream.read_to_end(&mut answer);
        assert!(!String::from_utf8_lossy(&answer).contains("hello"));
        hub.await_report(reason);
    }
}

#[test]
fn unusable_credentials_are_named_and_keys_are_never_shown() {
    let authority = Authority::generate().unwrap();
    let (a, b) = (authority.issue("a").unwrap(), authority.issue("b").unwrap());
    assert!(!format!("{a:?} {authority:?}").contains("PRIVATE"));
    let error = Credentials::from_pem(a.authority_pem(), a.certificate_pem(), "").unwrap_err();
    assert!(error.to_string().contains("the key is unusable"), "{error}");

    let mixed = Credentials::from_pem(a.authority_pem(), a.certificate_pem(), b.key_pem()).unwrap();
    for (credentials, cause) in [(b, "does not bear the name a"), (mixed, "does not fit")] {
        let error = Solver::new(buyer(0, &[])).solve(Tcp::new("a").tls(credentials)).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn both_ends_say_what_is_wrong_with_a_certificate() {
    use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

    let as_authority = || IsCa::Ca(BasicConstraints::Unconstrained);
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, "authority");
    params.is_ca = as_authority();
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let issue = |name: &str, change: &dyn Fn(&mut CertificateParams)| {
        let (mut params, key) =
            (CertificateParams::new([name.to_owned()]).unwrap(), KeyPair::generate().unwrap());
        change(&mut params);
        let certificate = params.signed_by(&key, &authority).unwrap().pem();
        Credentials::from_pem(&authority.pem(), &certificate, &key.serialize_pem()).unwrap()
    };

    let address = free_address();
    let hub = Process::of_two(0, hub(&address).tls(issue("hub", &|_| {})));
    let expired = issue("leaf", &|params| params.not_after = rcgen::date_time_ymd(2001, 2, 3));
    for (credentials, hub_says, leaf_says) in [
        (expired, "its certificate expired on 2001-02-03", "as expired or not yet valid"),
        (issue("leaf", &|params| params.is_ca = as_authority()), "is an authority's", "CA:FALSE"),
    ] {
        let leaf = Process::of_two(1, dialler("leaf", &address).tls(credentials));
        hub.await_report(hub_says);
        leaf.await_report(leaf_says);
    }

    let nameless = Tcp::new("a").tls(issue("a", &|params| params.subject_alt_names.clear()));
    let error = Solver::new(buyer(0, &[])).solve(nameless).unwrap_err();
    assert!(error.to_string().contains("has no subjectAltName"), "{error}");
}
