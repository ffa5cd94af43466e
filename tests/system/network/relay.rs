//! Passes TCP connections on, and lets a test see, delay and stop what they carry.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread,
};

pub struct Relay {
    pub address: String,
    closed: Arc<AtomicBool>,
}

impl Relay {
    /// `tap(outward)` is called for each direction of each connection, where `outward` is the one
    /// to `target`. What it returns sees each read, may change it, and ends the connection by
    /// returning false.
    pub fn to<F>(target: &str, tap: impl Fn(bool) -> F + Send + 'static) -> Self
    where
        F: FnMut(&mut Vec<u8>) -> bool + Send + 'static,
    {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, closed) =
            (listener.local_addr().unwrap().to_string(), Arc::new(AtomicBool::new(false)));
        let (target, is_closed) = (target.to_owned(), closed.clone());
        thread::spawn(move || {
            for near in listener.incoming().flatten().take_while(|_| !is_closed.load(SeqCst)) {
                let Ok(far) = TcpStream::connect(&target) else { continue };
                for (from, to, outward) in [(&near, &far, true), (&far, &near, false)] {
                    let (from, to, tap) =
                        (from.try_clone().unwrap(), to.try_clone().unwrap(), tap(outward));
                    thread::spawn(move || pass(from, to, tap));
                }
            }
        });
        Self { address, closed }
    }
}

fn pass(mut from: TcpStream, mut to: TcpStream, mut tap: impl FnMut(&mut Vec<u8>) -> bool) {
    let mut buffer = vec![0; 1 << 16];
    to.set_nodelay(true).ok();
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        let mut bytes = buffer[..count].to_vec();
        let goes_on = tap(&mut bytes);
        if to.write_all(&bytes).is_err() || !goes_on {
            from.shutdown(Shutdown::Both).ok();
            break;
        }
    }
    to.shutdown(Shutdown::Write).ok();
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.closed.store(true, SeqCst);
        TcpStream::connect(&self.address).ok();
    }
}
