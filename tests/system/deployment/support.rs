//! Splits a problem, and starts, watches and kills its nodes.

use std::{
    fs::{self, File},
    io::{Read, Write},
    net::TcpStream,
    path::{Path, PathBuf},
    process::{Child, Command},
};

use serde_json::Value;
use tempfile::TempDir;

use crate::{
    command::{Folder, Ran},
    network::support::eventually,
};

/// Two islands: a budget of 2 between `a` and `b`, which costs −10, and one of 1 between `c` and
/// `d`, which costs −5.5.
pub const ISLANDS: &str = r#"
agents = [
    { name = "a\"\\\n", variables = [{ name = "x", quadratic = 1, linear = -6 }] },
    { name = "b", variables = [{ name = "x", quadratic = 1, linear = -6, max = 77.125 }] },
    { name = "c", variables = [{ name = "x", quadratic = 1, linear = -6 }] },
    { name = "d", variables = [{ name = "x", quadratic = 1, linear = -6 }] },
]
[[constraints]]
name = "first"
terms = [{ variable = "a\"\\\n.x", linear = 1 }, { variable = "b.x", linear = 1 }]
at_most = 2
[[constraints]]
name = "second"
terms = [{ variable = "c.x", linear = 1 }, { variable = "d.x", linear = 1 }]
at_most = 1
"#;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn read_json(path: impl AsRef<Path>) -> Value {
    serde_json::from_str(&fs::read_to_string(path).unwrap()).unwrap()
}

/// The path of case118, and its optimum.
pub fn case118() -> (String, f64) {
    let grids = root().join("../shared/grids");
    let cost = read_json(grids.join("expected.json"))["case118.m"]["objective"].as_f64();
    (grids.join("case118.m").to_str().unwrap().to_owned(), cost.unwrap())
}

/// The central optimum of the built-in IEEE 14-bus case.
pub fn ieee14() -> uzawa::grid::GridResult {
    uzawa::grid::DcOpf::by_bus(&uzawa::grid::Case::ieee14()).solve_centrally().unwrap()
}

/// The folder into which a problem is split.
pub struct Site(pub Folder);

impl Site {
    pub fn empty() -> Self {
        Self(Folder::with(&[]))
    }

    pub fn split(problem: &str, nodes: usize, flags: &[&str]) -> Self {
        let site = Self::empty();
        let ran = site.try_split(problem, nodes, flags);
        assert_eq!(ran.code, Some(0), "{ran:#?}");
        site
    }

    /// `problem` is a name, a path, or the text of a problem file.
    pub fn try_split(&self, mut problem: &str, nodes: usize, flags: &[&str]) -> Ran {
        if problem.contains('\n') {
            self.0.write("problem.toml", problem);
            problem = "problem.toml";
        }
        let mut split = self.0.command(&format!("split --nodes {nodes} --out ."));
        split.arg(problem).args(flags).output().unwrap().into()
    }

    pub fn folder(&self, node: usize) -> PathBuf {
        self.0.path(&format!("node-{node}"))
    }

    pub fn manifest(&self, node: usize) -> Value {
        read_json(self.folder(node).join("node.json"))
    }

    pub fn start(&self, node: usize, flags: &[&str]) -> Node {
        let mut command = self.0.command(&format!("node node-{node} --json --metrics=0"));
        command.args(flags);
        Node::spawn(command)
    }
}

/// A process, which is killed when this drops.
pub struct Node {
    pub process: Child,
    streams: TempDir,
}

impl Node {
    pub fn spawn(mut command: Command) -> Self {
        let streams = TempDir::new().unwrap();
        let [out, err] =
            ["out", "err"].map(|name| File::create(streams.path().join(name)).unwrap());
        Self { process: command.stdout(out).stderr(err).spawn().unwrap(), streams }
    }

    /// A process whose streams lead elsewhere.
    pub fn adopt(process: Child) -> Self {
        Self { process, streams: TempDir::new().unwrap() }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.streams.path().join("err")).unwrap()
    }

    #[track_caller]
    pub fn await_log(&mut self, text: &str) {
        let _ = eventually(|| self.has_ended() || self.log().contains(text));
        assert!(self.log().contains(text), "no {text:?} in {}", self.log());
    }

    pub fn result(&self) -> Value {
        read_json(self.streams.path().join("out"))
    }

    pub fn has_ended(&mut self) -> bool {
        self.process.try_wait().unwrap().is_some()
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn metrics_address(&mut self) -> String {
        self.await_log("/metrics\n");
        let log = self.log();
        log.split_once("http://").unwrap().1.split_once('/').unwrap().0.to_owned()
    }

    pub fn get(&mut self, path: &str) -> String {
        let (mut stream, mut page) =
            (TcpStream::connect(self.metrics_address()).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        page
    }

    /// The sum of a metric's samples.
    pub fn metric(&mut self, name: &str) -> f64 {
        let (page, start) = (self.get("/metrics"), format!("uzawa_{name}{{"));
        let samples = page.lines().filter(|line| line.starts_with(&start));
        samples.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    /// Waits for this many more updates.
    #[track_caller]
    pub fn await_updates(&mut self, more: f64) {
        let goal = self.metric("updates_total") + more;
        assert!(eventually(|| self.metric("updates_total") >= goal), "{}", self.log());
    }

    #[track_caller]
    pub fn finish(&mut self, code: i32, status: &str) -> Value {
        assert!(eventually(|| self.has_ended()), "it did not end: {}", self.log());
        assert_eq!(self.process.wait().unwrap().code(), Some(code), "{}", self.log());
        let result = self.result();
        assert_eq!(result["status"], status);
        result
    }

    #[track_caller]
    pub fn solved(&mut self, optimum: f64) -> Value {
        let result = self.finish(0, "solved");
        let cost = result["objective"].as_f64().unwrap();
        assert!((cost - optimum).abs() <= 1e-5 * optimum.abs(), "{cost} is not {optimum}");
        result
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[track_caller]
pub fn all_solved(nodes: &mut [Node], optimum: f64) -> Vec<Value> {
    nodes.iter_mut().map(|node| node.solved(optimum)).collect()
}
