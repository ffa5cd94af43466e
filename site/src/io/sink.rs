//! What standard output leads to, and whether all that was written there has been read.

use std::{fs::File, io};

#[derive(PartialEq)]
pub enum Sink {
    /// A file or a terminal, or any output on a system that cannot tell what has been read.
    Plain,
    /// The systemd journal, which takes every line and applies none.
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    Journal,
    #[cfg(target_os = "linux")]
    Pipe,
    /// Some runtimes, such as Node.js, give a child a pair of sockets in place of a pipe.
    #[cfg(target_os = "linux")]
    Socket,
}

/// A handle of its own, so that a write that is stuck holds no lock that the exit needs.
#[cfg(unix)]
pub fn standard_output() -> io::Result<(File, Sink)> {
    use std::os::{
        fd::AsFd,
        unix::fs::{FileTypeExt, MetadataExt},
    };

    let file = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    let facts = file.metadata()?;
    let is_null = || std::fs::metadata("/dev/null").is_ok_and(|null| null.rdev() == facts.rdev());
    let sink = match facts.file_type() {
        // Rust opens this device in place of a stream that is closed at the start.
        kind if kind.is_char_device() && is_null() => {
            return Err(io::Error::other("it is closed or /dev/null"));
        }
        #[cfg(target_os = "linux")]
        kind if kind.is_fifo() => Sink::Pipe,
        #[cfg(target_os = "linux")]
        kind if kind.is_socket() && linux::is_journal(&file)? => Sink::Journal,
        #[cfg(target_os = "linux")]
        kind if kind.is_socket() => Sink::Socket,
        _ => Sink::Plain,
    };
    Ok((file, sink))
}

#[cfg(windows)]
pub fn standard_output() -> io::Result<(File, Sink)> {
    use std::os::windows::io::AsHandle;

    Ok((io::stdout().as_handle().try_clone_to_owned()?.into(), Sink::Plain))
}

impl Sink {
    /// Whether all that was written has been read.
    #[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
    pub fn is_drained(&self, file: &File) -> io::Result<bool> {
        match self {
            Self::Plain | Self::Journal => Ok(true),
            #[cfg(target_os = "linux")]
            Self::Pipe => linux::pipe_is_drained(file),
            #[cfg(target_os = "linux")]
            Self::Socket => linux::socket_is_drained(file),
        }
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::{
        env,
        ffi::c_int,
        fs::File,
        io,
        os::{
            fd::OwnedFd,
            unix::{fs::MetadataExt, net::UnixStream},
        },
    };

    use rustix::ioctl::{Getter, Opcode, ioctl};

    /// Asks for the bytes in a socket that its peer has yet to take.
    const SIOCOUTQ: Opcode = if cfg!(any(target_arch = "mips", target_arch = "mips64")) {
        0x7472
    } else if cfg!(any(target_arch = "powerpc", target_arch = "powerpc64", target_arch = "sparc64"))
    {
        0x4004_7473
    } else {
        0x5411
    };

    /// systemd names the journal's socket in a variable. That is standard error's if the two
    /// streams differ, and a wrapper may drop it, so the peer's address tells too.
    pub fn is_journal(socket: &File) -> io::Result<bool> {
        let facts = socket.metadata()?;
        let name = format!("{}:{}", facts.dev(), facts.ino());
        let peer = UnixStream::from(OwnedFd::from(socket.try_clone()?)).peer_addr().ok();
        let path = peer.as_ref().and_then(|peer| peer.as_pathname()?.to_str());
        Ok(env::var("JOURNAL_STREAM").is_ok_and(|stream| stream == name)
            || path.is_some_and(|path| path.contains("/run/systemd/journal")))
    }

    /// What a reader leaves unread when it closes its end stays in the pipe.
    pub fn pipe_is_drained(pipe: &File) -> io::Result<bool> {
        Ok(rustix::io::ioctl_fionread(pipe)? == 0)
    }

    #[allow(unsafe_code, reason = "no safe call tells how much of a socket's output is unread")]
    pub fn socket_is_drained(socket: &File) -> io::Result<bool> {
        // SAFETY: this request writes one int, and changes nothing.
        let unread = unsafe { ioctl(socket, Getter::<SIOCOUTQ, c_int>::new()) }?;
        // A reader that closes its end empties the queue too, but leaves an error behind.
        let error = UnixStream::from(OwnedFd::from(socket.try_clone()?)).take_error()?;
        error.map_or(Ok(unread == 0), Err)
    }

    #[cfg(test)]
    mod tests {
        use std::io::{Read, Write};

        use super::*;

        fn check(mut reader: impl Read, writer: OwnedFd, drained: fn(&File) -> io::Result<bool>) {
            let mut writer = File::from(writer);
            writer.write_all(b"ab").unwrap();
            for is_last in [false, true] {
                reader.read_exact(&mut [0]).unwrap();
                assert_eq!(drained(&writer).unwrap(), is_last);
            }
            writer.write_all(b"c").unwrap();
            drop(reader);
            assert!(!drained(&writer).unwrap_or(false));
        }

        #[test]
        fn only_reading_drains_a_pipe_or_a_socket() {
            let (reader, writer) = io::pipe().unwrap();
            check(reader, writer.into(), pipe_is_drained);
            let (reader, writer) = UnixStream::pair().unwrap();
            check(reader, writer.into(), socket_is_drained);
        }
    }
}
