//! The Prometheus endpoint of `uzawa node`.

use std::{
    collections::VecDeque,
    fmt::Write as _,
    io::{self, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{Arc, Weak},
    thread,
    time::{Duration, Instant},
};

use uzawa::{AgentMetrics, Metrics};

/// One more connection closes the oldest, so idle ones keep no scraper out.
const MAX_CONNECTIONS: usize = 16;
const MAX_REQUEST: usize = 8192;
const TIMEOUT: Duration = Duration::from_secs(5);

/// Serves `page` at `/metrics` until the process ends.
pub fn serve(
    listener: TcpListener,
    page: impl Fn() -> String + Send + Sync + 'static,
) -> io::Result<()> {
    let page = Arc::new(page);
    let accept = move || {
        let mut open = VecDeque::<Weak<TcpStream>>::new();
        for stream in listener.incoming() {
            let Ok(stream) = stream.map(Arc::new) else {
                thread::sleep(Duration::from_millis(50));
                continue;
            };
            open.retain(|stream| stream.strong_count() > 0);
            if open.len() >= MAX_CONNECTIONS
                && let Some(oldest) = open.pop_front().and_then(|oldest| oldest.upgrade())
            {
                let _ = oldest.shutdown(Shutdown::Both);
            }
            open.push_back(Arc::downgrade(&stream));
            let page = Arc::clone(&page);
            let _ = thread::Builder::new().spawn(move || answer(&stream, &*page));
        }
    };
    thread::Builder::new().name("uzawa-metrics".into()).spawn(accept).map(drop)
}

fn answer(mut stream: &TcpStream, page: &dyn Fn() -> String) -> io::Result<()> {
    let head = read_head(stream)?;
    let mut words = head.split(' ');
    let (method, path) = (words.next(), words.next().and_then(|target| target.split('?').next()));
    let (status, body) = match (method, path) {
        (Some("GET" | "HEAD"), Some("/metrics" | "/")) => ("200 OK", page()),
        (Some("GET" | "HEAD"), _) => ("404 Not Found", "The metrics are at /metrics.\n".to_owned()),
        _ => ("405 Method Not Allowed", String::new()),
    };
    let mut response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         X-Content-Type-Options: nosniff\r\nAllow: GET, HEAD\r\nContent-Length: {}\r\n\
         Connection: close\r\n\r\n",
        body.len()
    );
    if method != Some("HEAD") {
        response += &body;
    }
    stream.set_write_timeout(Some(TIMEOUT))?;
    stream.write_all(response.as_bytes())
}

fn read_head(mut stream: &TcpStream) -> io::Result<String> {
    let (deadline, mut head, mut length) = (Instant::now() + TIMEOUT, [0; MAX_REQUEST], 0);
    while !head[..length].windows(2).any(|end| end == b"\n\r" || end == b"\n\n")
        || head[length - 1] != b'\n'
    {
        // A timeout of zero is an error, which ends a request that is too slow.
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        match stream.read(&mut head[length..])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => length += count,
        }
    }
    Ok(String::from_utf8_lossy(&head[..length]).into_owned())
}

/// A series for each agent: its name, its type, its help and its value.
type Series = (&'static str, &'static str, &'static str, fn(&AgentMetrics) -> f64);

const PER_AGENT: [Series; 6] = [
    ("updates_total", "counter", "Updates made.", |a| a.updates() as f64),
    ("holds_total", "counter", "Turns in which the bound Q held the agent.", |a| a.holds() as f64),
    ("messages_total", "counter", "Messages sent.", |a| a.messages() as f64),
    ("restarts_total", "counter", "Restarts after a fault.", |a| a.restarts() as f64),
    ("staleness_mean", "gauge", "Mean age in stamps of the oldest value read.", |a| {
        a.mean_staleness()
    }),
    ("staleness_max", "gauge", "Greatest age in stamps of a value read.", |a| {
        a.max_staleness() as f64
    }),
];

/// The Prometheus text format. A node's name needs no escaping.
pub fn page(node: &str, metrics: &Metrics) -> String {
    let mut page = String::new();
    let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
        let _ = writeln!(page, "# HELP uzawa_{name} {help}\n# TYPE uzawa_{name} {kind}");
        for (labels, value) in samples {
            let value = value.to_string().replace("inf", "Inf");
            let _ = writeln!(page, "uzawa_{name}{{node=\"{node}\"{labels}}} {value}");
        }
    };
    for (name, kind, help, value) in PER_AGENT {
        let sample = |agent: &AgentMetrics| {
            (format!(",id=\"{}\",agent=\"{}\"", agent.id(), label(agent.name())), value(agent))
        };
        family(name, kind, help, metrics.agents().iter().map(sample).collect());
    }
    let whole = |value: Option<f64>| Vec::from_iter(value.map(|value| (String::new(), value)));
    let (drops, reconnects) = (metrics.dropped() as f64, metrics.reconnects() as f64);
    family(
        "residual",
        "gauge",
        "Of the newest check; 1 or less passes.",
        whole(metrics.residual()),
    );
    family("drops_total", "counter", "Messages and connections refused.", whole(Some(drops)));
    family("reconnects_total", "counter", "Connections made again.", whole(Some(reconnects)));
    page
}

/// A label's value. The format has three escapes, and none for the other control characters.
fn label(text: &str) -> String {
    let escaped = text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    escaped.replace(char::is_control, "\u{fffd}")
}
