//! From a socket to a connection with a known peer: TLS, then a hello each way.

use std::{io, sync::Arc};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpStream, lookup_host},
};

use super::{
    connection::Connection,
    security::{Identity, explain},
    socket::{Stream, hang_up},
};
use crate::net::{
    frame::{Control, Frames},
    router::{Remote, Router},
    stream::{self, Refusal},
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
    router: &Router,
    identity: &Identity,
    remote: &Remote,
    address: &str,
) -> Result<Connection, Failure> {
    let places: Vec<_> = lookup_host(address).await?.collect();
    for place in &places {
        identity.security.check_ip(place.ip()).map_err(Failure::Refused)?;
    }
    let socket = TcpStream::connect(&places[..]).await?;
    // Dialling a local port on which nobody listens can connect the socket to itself.
    if socket.local_addr()? == socket.peer_addr()? {
        return Err(io::Error::from(io::ErrorKind::ConnectionRefused).into());
    }
    let mut stream = identity.wrap(socket, Some(&remote.name)).await?;
    let hello = router.hello(&remote.name, identity.session);
    write(&mut *stream, Control::Hello(&hello)).await?;
    let (_, connection) = hear(router, stream, Some(&remote.name)).await?;
    Ok(connection)
}

pub(super) async fn accept(
    router: &Router,
    identity: &Identity,
    socket: TcpStream,
) -> Result<(Arc<Remote>, Connection), Failure> {
    let stream = identity.wrap(socket, None).await?;
    let (remote, mut connection) = hear(router, stream, None).await?;
    let hello = router.hello(&remote.name, identity.session);
    write(&mut *connection.stream, Control::Hello(&hello)).await?;
    Ok((remote, connection))
}

/// Reads and judges the other side's hello. `dialled` is the peer that we called, if we did.
async fn hear(
    router: &Router,
    mut stream: Box<dyn Stream>,
    dialled: Option<&str>,
) -> Result<(Arc<Remote>, Connection), Failure> {
    let mut frames = Frames::new();
    let greeted = loop {
        if let Some(greeted) =
            stream::greet(router, &mut frames, dialled, |name| stream.vouches_for(name))
        {
            break greeted;
        }
        frames.buffer.reserve(256);
        if stream.read_buf(&mut frames.buffer).await? == 0 {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
    };
    match greeted {
        Ok((remote, greeting)) => Ok((remote, Connection { stream, frames, greeting })),
        Err(Refusal::Theirs(reason)) => Err(Failure::Refused(reason)),
        Err(Refusal::Ours(bye)) => {
            if write(&mut *stream, Control::Bye(&bye)).await.is_ok() {
                hang_up(&mut stream).await;
            }
            Err(Failure::Refused(bye.reason))
        }
    }
}

async fn write(stream: &mut dyn Stream, frame: Control<'_>) -> io::Result<()> {
    let mut bytes = Vec::new();
    frame.write(&mut bytes);
    stream.write_all(&bytes).await?;
    stream.flush().await
}
