//! What a site costs while it runs: real nodes with TLS on loopback, in real time.

use std::{
    fs,
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::Value;
use tempfile::TempDir;
use uzawa::site::store::{Disk, Store};
use uzawa::site::{Node, RunningNode, Site, Split, Values};
use uzawa::{Model, Status};

use crate::{Figures, Result, Row, Session};

const SECOND: Duration = Duration::from_secs(1);

/// A fuse, with cars that want twice as much as it has.
pub fn cars(count: usize, site: &str, limit: &str) -> Result<Model> {
    let car = |at: usize| {
        let worth = 1.0 + (at % 7) as f64 / 50.0;
        format!(
            "[[agents]]\nname = 'car{at}'\n\
             variables = [{{ name = 'amps', min = 0, max = 16, linear = -{worth:?}, quadratic = 0.01 }}]\n"
        )
    };
    let term = |at| format!("{{ variable = 'car{at}.amps' , linear = 1 }}");
    Ok(Model::from_toml(&format!(
        "[[agents]]\nname = 'site'\nparameters = {{ limit = {} }}\n{site}\n{}\
         [[constraints]]\nname = 'fuse'\nowner = 'site'\nterms = [{}]\nat_most = {{ expression = '{limit}' }}",
        8 * count,
        String::from_iter((0..count).map(car)),
        Vec::from_iter((0..count).map(term)).join(", "),
    ))?)
}

/// The owner on node 0, and each car on a node of its own.
fn split(model: &Model, cars: usize) -> Result<(TempDir, Site)> {
    let folder = TempDir::new()?;
    let split = (0..cars).fold(Split::new(model, cars + 1).place("site", 0), |all, at| {
        all.place(format!("car{at}"), at + 1)
    });
    let site = split.setting("lease", "60s").write(folder.path())?;
    Ok((folder, site))
}

fn start(node: Node) -> Result<RunningNode> {
    Ok(node.on_log(|_| {}).control(|_| {})?)
}

pub fn idle(session: &mut Session) -> Result<Figures> {
    let (mut sites, mut rows) = (Vec::new(), Vec::new());
    for count in [4, session.size(40, 5)] {
        let ((folder, site), bytes) = (split(&cars(count, "", "limit")?, count)?, Arc::default());
        for (node, peer) in [(0, "node-1"), (1, "node-0")] {
            count_link(&site.folder(node), peer, &bytes)?;
        }
        let nodes = (0..=count).map(|node| start(Node::new(site.folder(node))));
        sites.push((count, bytes, nodes.collect::<Result<Vec<_>>>()?, folder));
    }
    thread::sleep(session.size(45, 1) * SECOND);
    sites.iter().for_each(|(_, bytes, ..)| bytes.store(0, Relaxed));
    let span = session.size(120, 1);
    thread::sleep(span * SECOND);
    for (count, bytes, nodes, _) in &sites {
        let rate = bytes.load(Relaxed) as f64 * 3600.0 / f64::from(span) / 1e6;
        let status = nodes[0].handle().latest().status();
        rows.push(Row::judged(
            &format!("An idle holder's link among {count}, both ways, TLS included"),
            "≤ 1 MB an hour",
            format!("{rate:.2} MB an hour, `{status}`"),
            rate <= 1.0 && status == Status::Solved,
        ));
    }
    Ok(rows.into())
}

/// Has a node reach its peer through a relay that adds up the bytes.
fn count_link(folder: &Path, peer: &str, bytes: &Arc<AtomicU64>) -> Result<()> {
    let (path, relay) = (folder.join("node.json"), TcpListener::bind("127.0.0.1:0")?);
    let mut node: Value = serde_json::from_slice(&fs::read(&path)?)?;
    let mut peers = node["peers"].as_array_mut().into_iter().flatten();
    let entry = peers.find(|own| own["name"] == peer).ok_or("a node lacks its peer")?;
    let Some(target) = entry["address"].as_str().map(String::from) else { return Ok(()) };
    entry["address"] = relay.local_addr()?.to_string().into();
    fs::write(path, node.to_string())?;
    let pass = |mut from: TcpStream, mut to: TcpStream, bytes: Arc<AtomicU64>| {
        thread::spawn(move || {
            let mut buffer = [0; 1 << 14];
            while let Ok(count @ 1..) = from.read(&mut buffer)
                && to.write_all(&buffer[..count]).is_ok()
            {
                bytes.fetch_add(count as u64, Relaxed);
            }
            drop(to.shutdown(std::net::Shutdown::Both));
        })
    };
    let bytes = bytes.clone();
    let connect = move |near: TcpStream| {
        let far = TcpStream::connect(&target)?;
        pass(near.try_clone()?, far.try_clone()?, bytes.clone());
        io::Result::Ok(pass(far, near, bytes.clone()))
    };
    thread::spawn(move || relay.incoming().for_each(|near| drop(near.and_then(&connect))));
    Ok(())
}

/// The disk, with a count of the calls that sync a file or a folder.
#[derive(Debug, Default)]
struct Counted(AtomicU64);

impl Counted {
    fn count(&self, syncs: u64, outcome: io::Result<()>) -> io::Result<()> {
        outcome.inspect(|()| _ = self.0.fetch_add(syncs, Relaxed))
    }
}

impl Store for Counted {
    fn read(&self, path: &Path, mebibytes: u64) -> io::Result<Vec<u8>> {
        Disk.read(path, mebibytes)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        Disk.list(folder)
    }

    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        self.count(2, Disk.replace(path, bytes))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.count(1, Disk.rename(from, to))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.count(1, Disk.remove(path))
    }
}

pub fn meter(session: &mut Session) -> Result<Figures> {
    const CARS: usize = 4;
    let reading = "readings = { house = { max_age = '10s', when_stale = 20 } }";
    let (_folder, site) = split(&cars(CARS, reading, "limit - house")?, CARS)?;
    let disks: [Arc<Counted>; CARS + 1] = Default::default();
    let nodes = disks.iter().enumerate().map(|(at, disk)| {
        let mut node = Node::new(site.folder(at));
        node.home.store = disk.clone();
        start(node)
    });
    let (nodes, mut random) = (nodes.collect::<Result<Vec<_>>>()?, Pcg64Mcg::seed_from_u64(1));
    let mut solved_of = |seconds: u32| {
        let mut solved = 0;
        for _ in 0..seconds {
            nodes[0].send(&Values::new().set("site.house", random.random_range(7.5..8.5)))?;
            thread::sleep(SECOND);
            solved += u32::from(nodes[0].handle().latest().status() == Status::Solved);
        }
        Result::Ok(solved)
    };
    solved_of(session.size(30, 1))?;
    disks.iter().for_each(|disk| disk.0.store(0, Relaxed));
    let span = session.size(300, 1);
    let solved = solved_of(span)?;
    let syncs = disks.iter().map(|disk| disk.0.load(Relaxed)).max().unwrap_or(0);
    let rate = syncs as f64 * 60.0 / f64::from(span);
    Ok(vec![
        Row::judged(
            "Syncs to disk on the busiest node, with a reading each second",
            "≤ 1 a minute",
            format!("{rate:.1} a minute: {syncs} in {span} s"),
            rate <= 1.0,
        ),
        Row::judged(
            "Seconds with a verdict, under a noisy reading each second",
            "≥ 9 in 10",
            format!("{solved} in {span}"),
            10 * solved >= 9 * span,
        ),
    ]
    .into())
}
