//! Lines on standard input and output.

use std::{
    fs::File,
    io::{self, BufRead, ErrorKind, Write},
    thread,
    time::{Duration, Instant},
};

use super::sink::{self, Sink};
use crate::{
    Error,
    daemon::{Delivery, Input, LONGEST_LINE, Origin},
    equipment::{Equipment, Inputs},
    view::{Line, Log},
};

/// The pauses between two looks at a stream that is not ready, which double.
const FIRST_PAUSE: Duration = Duration::from_micros(100);
const LAST_PAUSE: Duration = Duration::from_millis(20);
/// A line that is unread for this long is reported.
const PATIENCE: Duration = Duration::from_secs(5);

/// Standard input and output. The output has at most one line in it that has not been read.
#[derive(Default)]
pub struct Streams {
    /// Absent once nobody can read it.
    output: Option<(File, Sink, Log)>,
}

fn warn_of_closing(log: &Log, cause: &io::Error) {
    log(&format!(
        "warning: standard output: {cause}; set-points reach nobody, so this node keeps its allowances"
    ));
}

impl Equipment for Streams {
    fn open(&mut self, inputs: Inputs, log: Log) -> Result<(), Error> {
        let input_log = log.clone();
        let read = move || {
            if let Err(error) = read_lines(io::stdin().lock(), |input| _ = inputs(input)) {
                input_log(&format!("warning: standard input: {error}"));
            }
        };
        thread::Builder::new().name("uzawa-input".into()).spawn(read).map_err(Error::fault)?;
        match sink::standard_output() {
            Ok((file, sink)) => {
                if sink == Sink::Journal {
                    warn_of_closing(&log, &io::Error::other("it is the systemd journal"));
                }
                self.output = Some((file, sink, log));
            }
            Err(error) => warn_of_closing(&log, &error),
        }
        Ok(())
    }

    fn send(&mut self, line: &Line) -> Delivery {
        let Some((file, sink, log)) = &mut self.output else { return Delivery::Unread };
        let written = write_all(file, (line.to_json() + "\n").as_bytes());
        let mut since = Some(Instant::now());
        let drained = || {
            if since.take_if(|since| since.elapsed() > PATIENCE).is_some() {
                log(
                    "warning: standard output is not being read, so this node keeps its allowances",
                );
            }
            Ok(sink.is_drained(file)?.then_some(()))
        };
        let Err(error) = written.and_then(|()| until(drained)) else {
            return if *sink == Sink::Journal { Delivery::Unread } else { Delivery::Read };
        };
        warn_of_closing(log, &error);
        self.output = None;
        Delivery::Unread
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
fn read_lines(mut input: impl BufRead, mut deliver: impl FnMut(Input)) -> io::Result<()> {
    let mut line = Some(Vec::new());
    while until(|| input.fill_buf().map(|bytes| Some(!bytes.is_empty())))? {
        let bytes = input.fill_buf()?;
        let end = bytes.iter().position(|&byte| byte == b'\n');
        let part = &bytes[..end.unwrap_or(bytes.len())];
        if line.take_if(|line| line.len() + part.len() > LONGEST_LINE).is_some() {
            deliver(Input::Oversized);
        }
        line.iter_mut().for_each(|line| line.extend_from_slice(part));
        let used = part.len() + usize::from(end.is_some());
        input.consume(used);
        if let Some(whole) = end.and_then(|_| line.replace(Vec::new())) {
            deliver(Input::Line(whole, Origin::Stream));
        }
    }
    if let Some(last) = line.filter(|last| !last.is_empty()) {
        deliver(Input::Line(last, Origin::Stream));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_over_the_limit_is_reported_once_and_spoils_no_other() {
        let text =
            format!("a\n{}\n{}\n\nbc", "x".repeat(LONGEST_LINE), "x".repeat(3 * LONGEST_LINE));
        let mut lengths = Vec::new();
        let note = |arrival| match arrival {
            Input::Line(line, _) => lengths.push(Some(line.len())),
            _ => lengths.push(None),
        };
        read_lines(io::BufReader::new(text.as_bytes()), note).unwrap();
        assert_eq!(lengths, [Some(1), Some(LONGEST_LINE), None, Some(0), Some(2)]);
    }
}
