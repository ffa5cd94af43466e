//! A hand-driven end of a plain connection, for saying what no sound peer would.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use serde_json::{Value, json};
use uzawa::Message;

use super::support::{PATIENCE, eventually};

pub fn frame(value: &Value) -> Vec<u8> {
    framed(&rmp_serde::to_vec(value).unwrap())
}

pub fn message_frame(message: &Message) -> Vec<u8> {
    let mut body = b"\x81\xa7message".to_vec();
    message.encode(&mut body);
    framed(&body)
}

fn framed(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32).to_be_bytes(), body].concat()
}

pub fn hello(problem: &str, from: &str, to: &str) -> Value {
    json!({"hello": {"version": 1, "problem": problem, "from": from, "to": to, "session": 1}})
}

pub struct Raw(pub TcpStream);

impl Raw {
    pub fn connect(address: &str) -> Self {
        let mut stream = None;
        assert!(eventually(|| {
            stream = TcpStream::connect(address).ok();
            stream.is_some()
        }));
        let stream = stream.unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(stream)
    }

    /// Connects as the peer `from`, and is accepted.
    pub fn pose(address: &str, problem: &str, from: &str, to: &str) -> Self {
        let mut raw = Self::connect(address);
        raw.write(&frame(&hello(problem, from, to)));
        assert_eq!(raw.read().unwrap()["hello"]["from"], to);
        raw
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).unwrap();
    }

    /// The next frame, or `None` once the other side has closed.
    pub fn read(&mut self) -> Option<Value> {
        let mut length = [0; 4];
        self.0.read_exact(&mut length).ok()?;
        let mut body = vec![0; u32::from_be_bytes(length) as usize];
        self.0.read_exact(&mut body).ok()?;
        Some(rmp_serde::from_slice(&body).unwrap())
    }

    /// The value of the next frame of this kind.
    pub fn next(&mut self, kind: &str) -> Value {
        let mut frames = std::iter::from_fn(|| self.read());
        frames.find_map(|frame| frame.get(kind).cloned()).expect("the connection closed")
    }
}
