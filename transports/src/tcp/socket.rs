//! A stream of bytes, with or without TLS.

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use crate::net::GRACE;

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {
    /// Whether the other end has shown that it is the node of this name.
    fn vouches_for(&self, name: &str) -> bool;
}

/// Plain text takes a peer at its word.
impl Stream for TcpStream {
    fn vouches_for(&self, _: &str) -> bool {
        true
    }
}

/// Closes gently. A socket closed with bytes unread is reset, which can lose our last words.
pub(super) async fn hang_up(stream: &mut (impl AsyncRead + AsyncWrite + Unpin)) {
    let _ = timeout(GRACE, async {
        stream.shutdown().await?;
        tokio::io::copy(&mut stream.take(64 * 1024), &mut tokio::io::sink()).await
    })
    .await;
}
