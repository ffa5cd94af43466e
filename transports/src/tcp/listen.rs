//! Binds the socket on which a node listens.

use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener},
};

use socket2::{Domain, Socket, Type};

const BACKLOG: i32 = 128;

/// Binds `host:port`. The host `[::]` stands for every address, of IPv4 and IPv6 alike.
pub(super) fn bind(address: &str) -> io::Result<TcpListener> {
    match address.parse::<SocketAddr>() {
        Ok(any) if any.ip() == Ipv6Addr::UNSPECIFIED => everywhere(any, dual_stack()),
        _ => TcpListener::bind(address),
    }
}

/// Whether an IPv6 socket also takes IPv4 is otherwise up to the system.
fn dual_stack() -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV6, Type::STREAM, None)?;
    socket.set_only_v6(false)?;
    Ok(socket)
}

/// Listens on `socket`, or on IPv4 alone if the host could not make one.
fn everywhere(any: SocketAddr, socket: io::Result<Socket>) -> io::Result<TcpListener> {
    let Ok(socket) = socket else { return TcpListener::bind((Ipv4Addr::UNSPECIFIED, any.port())) };
    // So that a node can restart at once. On Windows this would let others take the port.
    socket.set_reuse_address(cfg!(not(windows)))?;
    socket.bind(&any.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

#[cfg(test)]
mod tests {
    use std::net::TcpStream;

    use super::*;

    #[test]
    fn a_host_without_ipv6_listens_on_ipv4() {
        let none = Err(io::ErrorKind::Unsupported.into());
        let listener = everywhere("[::]:0".parse().unwrap(), none).unwrap();
        let bound = listener.local_addr().unwrap();
        assert_eq!(bound.ip(), Ipv4Addr::UNSPECIFIED);
        TcpStream::connect((Ipv4Addr::LOCALHOST, bound.port())).unwrap();
    }
}
