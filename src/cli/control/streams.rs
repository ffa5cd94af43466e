//! Lines on standard input and output.

use std::{
    fs::File,
    io::{self, BufRead, ErrorKind, Write},
    thread,
    time::{Duration, Instant},
};

use super::{
    input::LIMIT,
    log::Log,
    port::{Arrival, Arrivals, Delivery, Kind, Origin, Port},
    sink::{self, Sink},
};

/// The pauses between two looks at a stream that is not ready, which double.
const FIRST_PAUSE: Duration = Duration::from_micros(100);
const LAST_PAUSE: Duration = Duration::from_millis(20);
/// A line that is unread for this long is reported.
const PATIENCE: Duration = Duration::from_secs(5);

/// Standard output. It has at most one line in it that has not been read.
pub struct Streams {
    /// Absent once nobody can read it.
    output: Option<(File, Sink)>,
    log: Log,
}

impl Streams {
    pub fn open(arrivals: Arrivals, log: Log) -> io::Result<Self> {
        let input_log = log.clone();
        thread::Builder::new().name("uzawa-input".into()).spawn(move || {
            if let Err(error) = read_lines(io::stdin().lock(), |line| drop(arrivals.send(line))) {
                input_log.warn(format_args!("standard input: {error}"));
            }
        })?;
        let mut streams = Self { output: None, log };
        match sink::standard_output() {
            Ok(output) => streams.output = Some(output),
            Err(error) => streams.close(&error),
        }
        Ok(streams)
    }

    fn close(&mut self, cause: &io::Error) {
        self.output = None;
        self.log.warn(format_args!(
            "standard output: {cause}; set-points reach nobody, so this node keeps its allowances"
        ));
    }
}

impl Port for Streams {
    fn send(&mut self, _: Kind, line: &str) -> Delivery {
        let Some((file, sink)) = &mut self.output else { return Delivery::Unread };
        let written = write_all(file, format!("{line}\n").as_bytes());
        let mut since = Some(Instant::now());
        let drained = || {
            if since.take_if(|since| since.elapsed() > PATIENCE).is_some() {
                self.log
                    .warn("standard output is not being read, so this node keeps its allowances");
            }
            Ok(sink.is_drained(file)?.then_some(()))
        };
        match written.and_then(|()| until(drained)) {
            Ok(()) => Delivery::Read,
            Err(error) => {
                self.close(&error);
                Delivery::Unread
            }
        }
    }
}

fn write_all(file: &mut File, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        match until(|| file.write(bytes).map(Some))? {
            0 => return Err(ErrorKind::WriteZero.into()),
            count => bytes = &bytes[count..],
        }
    }
    Ok(())
}

/// Tries until there is an answer. A parent process may have made a stream non-blocking.
fn until<T>(mut attempt: impl FnMut() -> io::Result<Option<T>>) -> io::Result<T> {
    let mut pause = FIRST_PAUSE;
    loop {
        match attempt() {
            Ok(Some(answer)) => return Ok(answer),
            Err(error)
                if !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) =>
            {
                return Err(error);
            }
            _ => thread::sleep(pause),
        }
        pause = LAST_PAUSE.min(2 * pause);
    }
}

/// Hands on each line. One that passes the limit is reported at once, and its rest is skipped.
fn read_lines(mut input: impl BufRead, mut deliver: impl FnMut(Arrival)) -> io::Result<()> {
    let mut line = Some(Vec::new());
    while until(|| input.fill_buf().map(|bytes| Some(!bytes.is_empty())))? {
        let bytes = input.fill_buf()?;
        let end = bytes.iter().position(|&byte| byte == b'\n');
        let part = &bytes[..end.unwrap_or(bytes.len())];
        if line.take_if(|line| line.len() + part.len() > LIMIT).is_some() {
            deliver(Arrival::Oversized);
        }
        line.iter_mut().for_each(|line| line.extend_from_slice(part));
        let used = part.len() + usize::from(end.is_some());
        input.consume(used);
        if let Some(whole) = end.and_then(|_| line.replace(Vec::new())) {
            deliver(Arrival::Line(whole, Origin::Stream));
        }
    }
    if let Some(last) = line.filter(|last| !last.is_empty()) {
        deliver(Arrival::Line(last, Origin::Stream));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_over_the_limit_is_reported_once_and_spoils_no_other() {
        let text = format!("a\n{}\n{}\n\nbc", "x".repeat(LIMIT), "x".repeat(3 * LIMIT));
        let mut lengths = Vec::new();
        let note = |arrival| match arrival {
            Arrival::Line(line, _) => lengths.push(Some(line.len())),
            _ => lengths.push(None),
        };
        read_lines(io::BufReader::new(text.as_bytes()), note).unwrap();
        assert_eq!(lengths, [Some(1), Some(LIMIT), None, Some(0), Some(2)]);
    }
}
