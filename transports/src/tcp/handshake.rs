//! From a socket to a connection with a known peer: TLS, then a hello each way.

use std::{io, sync::Arc};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpStream, lookup_host},
    time::timeout,
};

use super::{
    connection::Connection,
    endpoint::Endpoint,
    security::{Stream, explain},
};
use crate::net::{
    GRACE,
    frame::{Bye, Control, Frame, Frames, quoted},
    node::Remote,
};

/// Why no connection came about.
pub(super) enum Failure {
    /// Nobody answered, or the other side went away. That is normal while peers start.
    Absent(String),
    /// One side will not have the other.
    Refused(String),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::InvalidData => Self::Refused(explain(&error)),
            _ => Self::Absent(explain(&error)),
        }
    }
}

pub(super) async fn dial(
    endpoint: &Endpoint,
    remote: &Remote,
    address: &str,
) -> Result<Connection, Failure> {
    let places: Vec<_> = lookup_host(address).await?.collect();
    for place in &places {
        endpoint.security.check_ip(place.ip()).map_err(Failure::Refused)?;
    }
    let socket = TcpStream::connect(&places[..]).await?;
    // Dialling a local port on which nobody listens can connect the socket to itself.
    if socket.local_addr()? == socket.peer_addr()? {
        return Err(io::Error::from(io::ErrorKind::ConnectionRefused).into());
    }
    let mut stream = endpoint.wrapper.dialled(socket, &remote.name).await?;
    let hello = endpoint.node.hello(&remote.name, endpoint.session);
    write(&mut *stream, Control::Hello(&hello)).await?;
    let (_, connection) = hear(endpoint, stream, Some(&remote.name)).await?;
    Ok(connection)
}

pub(super) async fn accept(
    endpoint: &Endpoint,
    socket: TcpStream,
) -> Result<(Arc<Remote>, Connection), Failure> {
    let stream = endpoint.wrapper.accepted(socket).await?;
    let (remote, mut connection) = hear(endpoint, stream, None).await?;
    let hello = endpoint.node.hello(&remote.name, endpoint.session);
    write(&mut *connection.stream, Control::Hello(&hello)).await?;
    Ok((remote, connection))
}

/// Reads and judges the other side's hello. `dialled` is the peer that we called, if we did.
async fn hear(
    endpoint: &Endpoint,
    mut stream: Box<dyn Stream>,
    dialled: Option<&str>,
) -> Result<(Arc<Remote>, Connection), Failure> {
    let mut frames = Frames::new();
    let first = loop {
        if let Some(first) = frames.next().transpose() {
            break first;
        }
        frames.buffer.reserve(256);
        if stream.read_buf(&mut frames.buffer).await? == 0 {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
    };
    let bye = match first {
        Ok(Frame::Hello(hello)) => match endpoint.node.admit(&hello) {
            Ok(remote) if !stream.vouches_for(&remote.name) => {
                let reason =
                    format!("the certificate shown does not bear the name {}", remote.name);
                Bye::new("identity", reason)
            }
            Ok(remote) if dialled.is_some_and(|name| name != remote.name) => {
                Bye::new("identity", format!("{} answered a call to another node", remote.name))
            }
            Ok(remote) => {
                frames.trust();
                let preferred = dialled.is_some() == (endpoint.node.name < remote.name);
                let connection = Connection { stream, frames, session: hello.session, preferred };
                return Ok((remote, connection));
            }
            Err(bye) => bye,
        },
        Ok(Frame::Bye(bye)) => return Err(Failure::Refused(quoted(&bye.reason))),
        Ok(_) => Bye::new("frame", "the first frame is not a hello"),
        Err(cause) => Bye::new("frame", cause),
    };
    if write(&mut *stream, Control::Bye(&bye)).await.is_ok() {
        hang_up(&mut stream).await;
    }
    Err(Failure::Refused(bye.reason))
}

async fn write(stream: &mut dyn Stream, frame: Control<'_>) -> io::Result<()> {
    let mut bytes = Vec::new();
    frame.write(&mut bytes);
    stream.write_all(&bytes).await?;
    stream.flush().await
}

/// Closes gently. A socket closed with bytes unread is reset, which can lose our last words.
pub(super) async fn hang_up(stream: &mut (impl AsyncRead + AsyncWrite + Unpin)) {
    let _ = timeout(GRACE, async {
        stream.shutdown().await?;
        tokio::io::copy(&mut stream.take(64 * 1024), &mut tokio::io::sink()).await
    })
    .await;
}
