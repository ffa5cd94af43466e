//! The life of one connection after its handshake.

use std::{future::pending, io, pin::pin, time::Duration};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::oneshot,
    time::timeout,
};

use super::{security::explain, socket::Stream};
use crate::net::{
    GRACE,
    frame::{Bye, Frames},
    outbox::BATCH_BYTES,
    router::{Remote, Router},
    stream::{self, End, Greeting},
};

pub(super) struct Connection {
    pub stream: Box<dyn Stream>,
    pub frames: Frames,
    pub greeting: Greeting,
}

impl Connection {
    pub async fn serve(self, router: &Router, remote: &Remote, silence: Duration) -> End {
        remote.outbox.restart();
        let (input, output) = tokio::io::split(self.stream);
        let (farewell, last_words) = oneshot::channel();
        let mut reading =
            pin!(read(router, remote, self.greeting.session, input, self.frames, silence));
        // After a failed write there may still be frames to read, so only the reader ends it.
        let mut writing = pin!(async {
            let _ = write(router, remote, output, last_words).await;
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
            Some(End::Refused(bye)) => {
                let _ = farewell.send(bye.clone());
                let _ = timeout(GRACE, writing).await;
                End::Refused(bye)
            }
            Some(end) => end,
        }
    }
}

async fn read(
    router: &Router,
    remote: &Remote,
    session: u64,
    mut input: impl AsyncRead + Unpin,
    mut frames: Frames,
    silence: Duration,
) -> End {
    let mut unproven = Some(session);
    loop {
        if let Some(end) = stream::read(router, remote, &mut unproven, &mut frames) {
            return end;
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
    router: &Router,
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
            () = next_batch(router, remote, &mut batch) => {}
        }
        output.write_all(&batch).await?;
        output.flush().await?;
    };
    stream::last_words(router, remote, &bye, &mut batch);
    output.write_all(&batch).await?;
    output.shutdown().await
}

/// Waits until frames are due to `remote`, be it only a heartbeat, and appends them.
async fn next_batch(router: &Router, remote: &Remote, out: &mut Vec<u8>) {
    let outbox = &remote.outbox;
    while !router.fill(remote, out, outbox.occasion(router.now()), None) {
        let now = router.now();
        timeout(outbox.heartbeat(now).saturating_sub(now), outbox.changed()).await.ok();
    }
}
