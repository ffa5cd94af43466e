//! What `split` writes and refuses, and what `node` makes of a folder.

use std::fs;

use serde_json::{Value, json};

use super::support::{ISLANDS, Site, all_solved, read_json, root};
use crate::network::support::free_address;

#[test]
fn a_folder_holds_only_its_own_secrets() {
    let site = Site::split(ISLANDS, 4, &[]);
    let texts = |node| {
        let files = fs::read_dir(site.folder(node)).unwrap().map(|file| file.unwrap().path());
        files.map(|path| fs::read_to_string(path).unwrap()).collect::<String>()
    };
    assert_eq!((0..4).filter(|&node| texts(node).contains("77.125")).count(), 1);
    assert!((0..4).all(|node| texts(node).matches("BEGIN PRIVATE KEY").count() == 1));
    #[cfg(unix)]
    for (path, mode) in [
        ("node-0", 0o700),
        ("node-0/node.key", 0o600),
        ("authority", 0o700),
        ("authority/ca.key", 0o600),
    ] {
        let path = site.0.path(path);
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o777, mode);
    }
}

#[test]
fn hosts_ports_and_settings_reach_the_folders() {
    let hosts = "--hosts=plant.example,192.0.2.7:9000,2001:db8::1,none";
    let site = Site::split(ISLANDS, 4, &[hosts, "--base-port=8000", "--q=3"]);
    let peers = site.manifest(3)["peers"].clone();
    let addresses = [0, 1, 2].map(|peer| peers[peer]["address"].clone());
    assert_eq!(addresses, ["plant.example:8000", "192.0.2.7:9000", "[2001:db8::1]:8002"]);
    let listens = [0, 2, 3].map(|node| site.manifest(node)["listen"].clone());
    assert_eq!(listens, [json!("0.0.0.0:8000"), json!("[::]:8002"), json!(null)]);
    assert!(
        fs::read_to_string(site.folder(1).join("settings.toml")).unwrap().contains("q = \"3\"")
    );
}

#[test]
fn split_refuses_what_could_not_run_and_writes_nothing() {
    let site = Site::empty();
    for (nodes, flag, cause) in [
        (15, "--q=4", "15 is more than the problem's 14 agents"),
        (0, "--q=4", "--nodes"),
        (2, "--hosts=a", "1 given for 2 nodes"),
        (2, "--hosts=none,none", "neither listens"),
        (2, "--hosts=a:1,a:1", "stands twice"),
        (2, "--hosts=a,b:port", "is not HOST"),
        (2, "--base-port=65535", "too few ports"),
        (2, "--transport=mailbox", "`tcp` or `mqtt`"),
        (2, "--transport=mqtt", "give --broker"),
        (2, "--broker=hub", "is not a URL"),
        (2, "--broker=mqtt://hub.invalid", "not on loopback"),
        (2, "--method=paper", "does not apply"),
    ] {
        site.try_split("ieee14", nodes, &[flag]).refused(&[cause]);
    }
    assert_eq!(fs::read_dir(site.0.path(".")).unwrap().count(), 0);
}

#[test]
fn agents_are_placed_by_name_and_the_others_fill_the_rest() {
    let names = |site: &Site, node| {
        let agents = read_json(site.folder(node).join("agents.json"))["agents"].clone();
        let name = |entry: &Value| entry["data"]["model"]["name"].as_str().unwrap()[..1].to_owned();
        agents.as_array().unwrap().iter().map(name).collect::<String>()
    };
    let site = Site::split(ISLANDS, 2, &["--place=d=0"]);
    assert_eq!([0, 1].map(|node| names(&site, node)), ["d", "abc"]);
    let site = Site::split(ISLANDS, 4, &["--place=d=1"]);
    assert_eq!([0, 1, 2, 3].map(|node| names(&site, node)), ["a", "d", "b", "c"]);
    let site = Site::split(ISLANDS, 2, &["--place=d=0", "--place=b=0", "--place=c=1"]);
    assert_eq!([0, 1].map(|node| names(&site, node)), ["bd", "ac"]);
    assert_eq!(read_json(site.folder(0).join("agents.json"))["version"], 3);
    for (flags, cause) in [
        (["--place=b=0", "--place=bb=1"], "unknown agent \"bb\""),
        (["--place=b=0", "--place=c=4"], "from 0 to 3"),
        (["--place=b=0", "--place=b=1"], "also placed on node 0"),
        (["--place=b=0", "--place=c=0"], "node-3 would be empty"),
        (["--place=b=0", "--place=c"], "AGENT=INDEX"),
    ] {
        Site::empty().try_split(ISLANDS, 4, &flags).refused(&[cause]);
    }
}

#[test]
fn an_earlier_split_is_replaced_only_by_force() {
    let site = Site::split("ieee14", 3, &[]);
    site.try_split("ieee14", 2, &[]).refused(&["--force"]);
    assert_eq!(site.try_split("ieee14", 2, &["--force"]).code, Some(0));
    assert!(site.folder(1).exists() && !site.folder(2).exists());
    fs::create_dir(site.folder(7)).unwrap();
    site.try_split("ieee14", 2, &["--force"]).refused(&["not a node's folder"]);
}

#[test]
fn a_damaged_folder_is_refused_by_file_and_cause() {
    let site = Site::split("ieee14", 2, &[]);
    site.0.run("node .").refused(&["no node.json here"]);
    site.0.run("node node-0 --checkpoint node-0/node.key").refused(&["would overwrite"]);
    for (file, from, to, cause) in [
        ("node.json", "\"version\": 1", "\"version\": 2", "node.json: it has version 2"),
        ("node.json", "\"listen\"", "\"lissen\"", "unknown field `lissen`"),
        ("node.json", "\"node-0\"", "\"node-5\"", "does not bear the name node-5"),
        ("agents.json", "ieee14-", "other-", "another problem"),
        ("agents.json", "\"remote\": []", "\"remote\": [99]", "no peer in node.json hosts 99"),
        ("settings.toml", "transport", "transprot", "did you mean"),
        ("node.key", "PRIVATE", "PUBLIC", "the key is unusable"),
    ] {
        let path = site.folder(0).join(file);
        let sound = fs::read_to_string(&path).unwrap();
        fs::write(&path, sound.replace(from, to)).unwrap();
        site.0.run("node node-0 --time-limit=20s").refused(&[cause]);
        fs::write(&path, sound).unwrap();
    }
}

/// Copies the folders of a sample, on free ports. Each of its nodes is a peer of all the others.
/// Samples are never regenerated: later versions must go on reading them.
fn restored(sample: &str, nodes: usize) -> Site {
    let (site, addresses) = (Site::empty(), Vec::from_iter((0..nodes).map(|_| free_address())));
    for node in 0..nodes {
        let (kept, folder) =
            (root().join(format!("tests/samples/{sample}/node-{node}")), site.folder(node));
        fs::create_dir(&folder).unwrap();
        for file in fs::read_dir(&kept).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), folder.join(file.file_name())).unwrap();
        }
        let mut manifest = read_json(kept.join("node.json"));
        manifest["listen"] = json!(addresses[node]);
        for (peer, other) in (0..nodes).filter(|&other| other != node).enumerate() {
            manifest["peers"][peer]["address"] = json!(addresses[other]);
        }
        fs::write(folder.join("node.json"), manifest.to_string()).unwrap();
    }
    site
}

#[test]
fn folders_of_version_1_still_run() {
    let site = restored("split-v1", 3);
    all_solved(&mut [0, 1, 2].map(|node| site.start(node, &[])), -15.5);
}

/// The release c94820a split `triangle.m`, ran its nodes, and solved it in one process.
#[test]
fn a_grid_of_version_1_resumes_from_its_checkpoints_and_its_results_keep_their_keys() {
    let sample = root().join("tests/samples/grid-v1");
    let keeps_keys = |old: &str, new: &Value| {
        let old = read_json(sample.join(old));
        old.as_object().unwrap().keys().for_each(|key| assert!(new.get(key).is_some(), "{key}"));
    };
    let site = restored("grid-v1", 2);
    let mut nodes = [0, 1].map(|node| site.start(node, &[]));
    keeps_keys("node-0.json", &all_solved(&mut nodes, 2700.0)[0]);
    for node in &mut nodes {
        node.await_log("resuming from its checkpoint");
    }

    site.0.write("triangle.m", include_str!("../grids/triangle.m"));
    fs::copy(sample.join("solve.json"), site.0.path("start.json")).unwrap();
    let line = "solve triangle.m --json --config node-0/settings.toml --warm-start start.json";
    keeps_keys("solve.json", &site.0.run(line).json(0));
}
