//! One process of `uzawa node --control`, and the reader of its lines.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader, Write},
    path::PathBuf,
    process::{Child, Command, Stdio},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use serde_json::Value;

use crate::network::support::eventually;

pub type Lines = Arc<Mutex<Vec<Value>>>;

/// It is killed when this drops.
pub struct Daemon {
    pub process: Child,
    pub lines: Lines,
    /// While set, the reader takes no further line.
    paused: Arc<AtomicBool>,
    reader: Option<JoinHandle<()>>,
    log: PathBuf,
}

impl Daemon {
    /// `apply` gets each line of standard output as soon as it is read.
    pub fn spawn(
        mut command: Command,
        log: PathBuf,
        apply: impl Fn(&Value) + Send + 'static,
    ) -> Self {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(File::create(&log).unwrap());
        let mut process = command.spawn().unwrap();
        let mut output = BufReader::new(process.stdout.take().unwrap());
        let (lines, paused) = (Lines::default(), Arc::new(AtomicBool::new(false)));
        let (kept, is_paused) = (lines.clone(), paused.clone());
        let reader = thread::spawn(move || {
            loop {
                while is_paused.load(SeqCst) {
                    thread::sleep(Duration::from_millis(5));
                }
                let mut text = String::new();
                if output.read_line(&mut text).unwrap() == 0 {
                    return;
                }
                let line: Value = serde_json::from_str(&text).unwrap();
                assert!(["set_point", "result", "error"].contains(&line["kind"].as_str().unwrap()));
                apply(&line);
                kept.lock().unwrap().push(line);
            }
        });
        Self { process, lines, paused, reader: Some(reader), log }
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        let input = self.process.stdin.as_mut().unwrap();
        input.write_all(&[bytes.as_ref(), b"\n"].concat()).unwrap();
    }

    /// Stops reading, once it is sure that no read is under way.
    pub fn pause(&mut self) {
        self.paused.store(true, SeqCst);
        let (count, began) = (self.count(), std::time::Instant::now());
        self.write("{}");
        assert!(eventually(|| self.count() > count || began.elapsed() > Duration::from_secs(1)));
    }

    pub fn resume(&self) {
        self.paused.store(false, SeqCst);
    }

    pub fn count(&self) -> usize {
        self.lines.lock().unwrap().len()
    }

    pub fn all(&self, kind: &str) -> Vec<Value> {
        self.lines.lock().unwrap().iter().filter(|line| line["kind"] == kind).cloned().collect()
    }

    pub fn newest(&self, kind: &str) -> Option<Value> {
        self.lines.lock().unwrap().iter().rfind(|line| line["kind"] == kind).cloned()
    }

    /// Waits until the newest line of this kind passes the test.
    #[track_caller]
    pub fn expect(&self, kind: &str, test: impl Fn(&Value) -> bool) -> Value {
        let mut newest = None;
        let passed = eventually(|| {
            newest = self.newest(kind);
            newest.as_ref().is_some_and(&test)
        });
        assert!(passed, "the newest {kind} is {:#}\n{}", newest.unwrap_or_default(), self.log());
        newest.unwrap()
    }

    #[track_caller]
    pub fn expect_solved(&self, step: u64) -> Value {
        self.expect("result", |result| result["step"] == step && result["status"] == "solved")
    }

    /// Sends a line, and returns the message with which it is refused.
    #[track_caller]
    pub fn refusal(&mut self, line: impl AsRef<[u8]>) -> String {
        let before = self.newest("error");
        self.write(line);
        let error = self.expect("error", |error| Some(error) != before.as_ref());
        error["message"].as_str().unwrap().to_owned()
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) {
        assert!(eventually(|| self.log().contains(text)), "no {text:?} in {}", self.log());
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    #[track_caller]
    pub fn terminate(&mut self) {
        self.signal("TERM");
        assert!(eventually(|| self.process.try_wait().unwrap().is_some()), "{}", self.log());
        assert_eq!(self.process.wait().unwrap().code(), Some(0), "{}", self.log());
    }

    /// Kills it, and reads what it had written.
    pub fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        self.resume();
        let read = self.reader.take().map(JoinHandle::join);
        assert!(thread::panicking() || read.is_none_or(|read| read.is_ok()));
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
    }
}
