//! The least of an HTTP client, for servers on loopback that a test has started.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::TcpStream,
};

use crate::network::support::PATIENCE;

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: String,
}

/// `request` is a method and a path, such as `GET /`.
pub fn send(address: &str, host: &str, request: &str, body: &str) -> io::Result<Response> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    let head = format!("Host: {host}\r\nContent-Length: {}\r\n", body.len());
    stream.write_all(format!("{request} HTTP/1.1\r\n{head}\r\n{body}").as_bytes())?;
    let (mut stream, mut head, mut body) = (BufReader::new(stream), String::new(), String::new());
    while stream.read_line(&mut head)? > 2 {}
    let head = head.to_lowercase();
    let length =
        head.lines().find_map(|line| line.strip_prefix("content-length:")?.trim().parse().ok());
    stream.take(length.unwrap_or(0)).read_to_string(&mut body)?;
    let status = head.split(' ').nth(1).and_then(|status| status.parse().ok());
    Ok(Response { status: status.ok_or(io::ErrorKind::UnexpectedEof)?, head, body })
}
