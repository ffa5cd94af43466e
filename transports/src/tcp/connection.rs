//! The life of one connection after its handshake.

use std::{future::pending, io, pin::pin, time::Duration};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::oneshot,
    time::timeout,
};

use super::security::{Stream, explain};
use crate::net::{
    GRACE,
    frame::{Bye, Control, Frames, quoted},
    node::{Node, Remote},
    outbox::{BATCH_BYTES, Occasion},
};

pub(super) struct Connection {
    pub stream: Box<dyn Stream>,
    pub frames: Frames,
    /// Tells a peer that has restarted from one that has dialled twice.
    pub session: u64,
    /// Whether the node with the lesser name dialled it. If both dial, this one stays.
    pub preferred: bool,
}

/// How a connection ended.
pub(super) enum End {
    /// One side has finished its run.
    Done,
    Lost(String),
    /// The peer sent what is not a frame.
    Garbled(String),
}

impl Connection {
    pub async fn serve(self, node: &Node, remote: &Remote, silence: Duration) -> End {
        remote.outbox.restart();
        let (input, output) = tokio::io::split(self.stream);
        let (farewell, last_words) = oneshot::channel();
        let mut reading = pin!(read(node, remote, input, self.frames, silence));
        // After a failed write there may still be frames to read, so only the reader ends it.
        let mut writing = pin!(async {
            let _ = write(node, remote, output, last_words).await;
            pending::<()>().await;
        });
        let end = tokio::select! {
            end = &mut reading => Some(end),
            () = &mut writing => None,
            () = remote.stop.cancelled() => None,
        };
        match end {
            None => {
                let _ = farewell.send(Bye::new(Bye::DONE, ""));
                let both = async {
                    tokio::select! { _ = reading => {}, () = writing => {} }
                };
                let _ = timeout(GRACE, both).await;
                End::Done
            }
            Some(End::Garbled(cause)) => {
                let _ = farewell.send(Bye::new("frame", &cause));
                let _ = timeout(GRACE, writing).await;
                End::Garbled(cause)
            }
            Some(end) => end,
        }
    }
}

async fn read(
    node: &Node,
    remote: &Remote,
    mut input: impl AsyncRead + Unpin,
    mut frames: Frames,
    silence: Duration,
) -> End {
    loop {
        while let Some(frame) = frames.next().transpose() {
            match frame.map(|frame| node.receive(remote, frame)) {
                Ok(None) => {}
                Ok(Some(bye)) if bye.code == Bye::DONE => return End::Done,
                Ok(Some(bye)) => return End::Lost(quoted(&bye.reason)),
                Err(cause) => return End::Garbled(cause),
            }
        }
        frames.buffer.reserve(BATCH_BYTES / 4);
        match timeout(silence, input.read_buf(&mut frames.buffer)).await {
            Ok(Ok(0)) => return End::Lost(explain(&io::ErrorKind::UnexpectedEof.into())),
            Ok(Ok(_)) => {}
            Ok(Err(error)) => return End::Lost(explain(&error)),
            Err(_) => return End::Lost(format!("it was silent for {silence:?}")),
        }
    }
}

async fn write(
    node: &Node,
    remote: &Remote,
    mut output: impl AsyncWrite + Unpin,
    mut last_words: oneshot::Receiver<Bye>,
) -> io::Result<()> {
    let mut batch = Vec::new();
    let bye = loop {
        batch.clear();
        tokio::select! {
            biased;
            bye = &mut last_words => break bye.map_err(io::Error::other)?,
            () = node.next_batch(remote, &mut batch) => {}
        }
        output.write_all(&batch).await?;
        output.flush().await?;
    };
    loop {
        node.fill(remote, &mut batch, Occasion::Closing);
        if batch.is_empty() {
            break;
        }
        output.write_all(&batch).await?;
        batch.clear();
    }
    Control::Bye(&bye).write(&mut batch);
    output.write_all(&batch).await?;
    output.shutdown().await
}
