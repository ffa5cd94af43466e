//! MQTT, against a real broker.

use std::{process::Command, sync::Arc};

use uzawa::{Authority, Mqtt, Peer, conformance::Suite};

use super::{
    mosquitto::Mosquitto,
    support::{Process, buyer, id},
};

fn hub(url: &str) -> Mqtt {
    Mqtt::new(url, "hub").problem("budget").peer(Peer::new("leaf").agents([id(1)]))
}

fn spoke(url: &str, name: &str) -> Mqtt {
    Mqtt::new(url, name).problem("budget").peer(Peer::new("hub").agents([id(0)]))
}

#[test]
#[ignore = "needs Mosquitto"]
fn loopback_conforms() {
    let broker = Mosquitto::open();
    let url = broker.url();
    Suite::new().run(move || Mqtt::loopback(&url)).unwrap();
}

#[test]
#[ignore = "needs Mosquitto"]
fn two_nodes_conform_under_a_packet_limit() {
    // The suite's largest message is 180 kB.
    let mut broker = Mosquitto::configure("allow_anonymous true\nmax_packet_size 128000", &[]);
    broker.start();
    let url = broker.url();
    let suite = Suite::new().run_between(move |here, there| {
        Mqtt::new(&url, here.name()).peer(Peer::new(there.name()).agents(there.agents()))
    });
    suite.unwrap();
}

#[test]
#[ignore = "needs Mosquitto"]
fn the_broker_may_start_last_and_a_node_may_join_later() {
    let mut broker = Mosquitto::configure("allow_anonymous true", &[]);
    let mqtt = Arc::new(hub(&broker.url()));
    let hub = Process::of_two(0, Arc::clone(&mqtt));
    let _leaf = Process::of_two(1, spoke(&broker.url(), "leaf"));
    broker.start();
    hub.await_solved(2);

    let late = Process::start(buyer(2, &[0]), spoke(&broker.url(), "late"));
    hub.await_report("hub has no peer named late");
    hub.handle.admit(id(0), id(2)).unwrap();
    mqtt.add_peer(Peer::new("late").agents([id(2)])).unwrap();
    hub.await_solved(3);
    late.await_solved(3);
}

#[test]
#[ignore = "needs Mosquitto"]
#[cfg(feature = "cluster")]
fn one_body_of_faults_runs_through_the_broker() {
    let broker = Mosquitto::open();
    crate::cluster::a_site_rides_out_its_faults(uzawa::Backend::mqtt(broker.url()));
}

#[test]
#[ignore = "needs Mosquitto"]
fn two_nodes_of_one_name_are_told_so() {
    let broker = Mosquitto::open();
    let hub = Process::of_two(0, hub(&broker.url()));
    let twins = [(); 2].map(|()| Process::of_two(1, spoke(&broker.url(), "leaf")));
    hub.await_report("two nodes are running as leaf");
    twins.iter().for_each(|twin| twin.await_report("hub hears another node that is named leaf"));
}

#[test]
#[ignore = "needs Mosquitto"]
fn two_nodes_of_one_client_id_are_told_so() {
    let broker = Mosquitto::open();
    let hub = Process::of_two(0, hub(&broker.url()).client_id("device"));
    let _leaf = Process::of_two(1, spoke(&broker.url(), "leaf").client_id("device"));
    hub.await_report("the same client id");
}

#[test]
#[ignore = "needs Mosquitto"]
fn another_problem_and_another_nodes_agent_are_refused() {
    let broker = Mosquitto::open();
    let url = broker.url();
    let hub = Process::of_two(0, hub(&url).peer(Peer::new("rogue").agents([id(7)])));
    let leaf = Process::of_two(1, spoke(&url, "leaf").problem("rent"));
    let _rogue = Process::of_two(1, spoke(&url, "rogue"));
    hub.await_report("leaf runs another problem");
    leaf.await_report("hub runs another problem");
    hub.await_report("rogue: it may not speak for agent 1");
    assert_eq!(hub.handle.metrics().updates(), 0);
}

#[test]
#[ignore = "needs Mosquitto"]
fn the_brokers_tls_passwords_and_access_rules_apply() {
    let authority = Authority::generate().unwrap();
    let server = authority.issue("localhost").unwrap();
    let mut broker = Mosquitto::configure(
        "cafile ca.pem\ncertfile broker.pem\nkeyfile broker.key\nrequire_certificate true\n\
         password_file passwords\nacl_file rules",
        &[
            ("ca.pem", server.authority_pem()),
            ("broker.pem", server.certificate_pem()),
            ("broker.key", server.key_pem()),
            ("passwords", "hub:one\nleaf:two\nrogue:three\n"),
            ("rules", "pattern read uzawa/%u/+\npattern write uzawa/+/%u\n"),
        ],
    );
    let hashed = Command::new("mosquitto_passwd").arg("-U").arg(broker.file("passwords")).output();
    assert!(hashed.unwrap().status.success());
    broker.start();
    let url = broker.tls_url();
    let secure = |mqtt: Mqtt, user: &str, password: &str| {
        let own = authority.issue(user).unwrap();
        let mqtt = mqtt.authority(own.authority_pem()).login(user, password);
        mqtt.certificate(own.certificate_pem(), own.key_pem())
    };

    let hub = Process::of_two(0, secure(hub(&url), "hub", "one"));
    let posing = Process::of_two(1, secure(spoke(&url, "leaf"), "rogue", "three"));
    Process::of_two(1, secure(spoke(&url, "leaf"), "leaf", "wrong")).await_report("NotAuthorized");
    let other = Authority::generate().unwrap().issue("other").unwrap();
    let doubting = secure(spoke(&url, "leaf"), "leaf", "two").authority(other.authority_pem());
    Process::of_two(1, doubting).await_report("not from a trusted authority");
    assert_eq!(hub.handle.metrics().updates(), 0);
    drop(posing.handle.stop());

    let _leaf = Process::of_two(1, secure(spoke(&url, "leaf"), "leaf", "two"));
    hub.await_solved(2);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_self_signed_broker_is_trusted_by_its_own_certificate() {
    // As `openssl req -x509` makes it: an authority's, with no subjectAltName.
    let (mut params, key) =
        (rcgen::CertificateParams::default(), rcgen::KeyPair::generate().unwrap());
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    let pem = params.self_signed(&key).unwrap().pem();
    let clients = Authority::generate().unwrap().issue("any").unwrap();
    let mut broker = Mosquitto::configure(
        "cafile ca.pem\ncertfile broker.pem\nkeyfile broker.key\nrequire_certificate true\n\
         allow_anonymous true",
        &[
            ("ca.pem", clients.authority_pem()),
            ("broker.pem", &pem),
            ("broker.key", &key.serialize_pem()),
        ],
    );
    broker.start();
    let url = broker.tls_url();
    let known = |mqtt: Mqtt| mqtt.certificate(clients.certificate_pem(), clients.key_pem());

    let doubting = known(hub(&url)).authority(clients.authority_pem());
    Process::of_two(0, doubting).await_report("give this very certificate");
    Process::of_two(0, hub(&url).authority(&pem)).await_report("it asks for a certificate");

    let hub = Process::of_two(0, known(hub(&url)).authority(&pem));
    let _leaf = Process::of_two(1, known(spoke(&url, "leaf")).authority(&pem));
    hub.await_solved(2);
}
