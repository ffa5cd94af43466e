//! The protocol on a stream of bytes, with no I/O: the handshake, and how a connection ends.

use std::{sync::Arc, time::Duration};

use uzawa_core::Twin;

use super::{
    frame::{Bye, Control, Frame, Frames, quoted},
    outbox::Occasion,
    router::{Remote, Router},
};

/// A connection that ends sooner than this after it began never really worked.
pub(crate) const SETTLED: Duration = Duration::from_secs(1);
/// A dial may take this many timeouts: one each to connect, for TLS and for the hellos.
pub(crate) const DIAL_STAGES: u32 = 3;

/// What a handshake has established.
#[derive(Clone, Copy)]
pub(crate) struct Greeting {
    /// Tells a peer that has restarted from one that has dialled twice.
    pub session: u64,
    /// Whether the node with the lesser name dialled. If both dial, this connection stays.
    pub preferred: bool,
}

impl Greeting {
    pub fn replaces(self, old: Self) -> bool {
        self.session != old.session || self.preferred || !old.preferred
    }
}

/// Why a handshake has failed.
pub(crate) enum Refusal {
    /// This side refuses, and owes the other this farewell.
    Ours(Bye),
    Theirs(String),
}

/// How a connection ended.
pub(crate) enum End {
    /// One side has finished its run.
    Done,
    Lost(String),
    /// The peer sent what this node cannot take, and is owed this farewell.
    Refused(Bye),
}

/// Judges the other side's hello, once `frames` holds it. `dialled` is the peer that this side
/// called, if it did, and `vouches_for` says whether the other side has proven a name.
pub(crate) fn greet(
    router: &Router,
    frames: &mut Frames,
    dialled: Option<&str>,
    vouches_for: impl Fn(&str) -> bool,
) -> Option<Result<(Arc<Remote>, Greeting), Refusal>> {
    let bye = match frames.next().transpose()? {
        Ok(Frame::Hello(hello)) => match router.admit(&hello) {
            Ok(remote) if !vouches_for(&remote.name) => {
                let reason =
                    format!("the certificate shown does not bear the name {}", remote.name);
                Bye::new("identity", reason)
            }
            Ok(remote) if dialled.is_some_and(|name| name != remote.name) => {
                Bye::new("identity", format!("{} answered a call to another node", remote.name))
            }
            Ok(remote) => {
                frames.trust();
                let preferred = dialled.is_some() == (router.name < remote.name);
                return Some(Ok((remote, Greeting { session: hello.session, preferred })));
            }
            Err(bye) => bye,
        },
        Ok(Frame::Bye(bye)) => return Some(Err(Refusal::Theirs(quoted(&bye.reason)))),
        Ok(_) => Bye::new("frame", "the first frame is not a hello"),
        Err(cause) => Bye::new("frame", cause),
    };
    Some(Err(Refusal::Ours(bye)))
}

/// Acts on every whole frame in `frames`, unless one ends the connection.
///
/// The peer's session is `unproven` until the first of them, since a hello may outlive its sender.
pub(crate) fn read(
    router: &Router,
    remote: &Remote,
    unproven: &mut Option<u64>,
    frames: &mut Frames,
) -> Option<End> {
    loop {
        let frame = frames.next().transpose()?;
        if unproven.take().is_some_and(|session| router.follow(remote, session).1) {
            let reason = format!("{} hears two nodes named {}; stop one", router.name, remote.name);
            return Some(End::Refused(Bye::new(Bye::DUPLICATE, reason)));
        }
        let farewell = match frame {
            Ok(Frame::OtherProtocol(why)) => return Some(End::Refused(Bye::new("version", why))),
            Ok(frame) => router.receive(remote, frame),
            Err(cause) => return Some(End::Refused(Bye::new("frame", cause))),
        };
        let Some(bye) = farewell else { continue };
        if bye.code == Bye::DUPLICATE {
            router.inbox.report_twin(Twin::Certain);
        }
        return Some(if bye.code == Bye::DONE {
            End::Done
        } else {
            End::Lost(quoted(&bye.reason))
        });
    }
}

/// Appends all that still waits for `remote`, and then `bye`.
pub(crate) fn last_words(router: &Router, remote: &Remote, bye: &Bye, out: &mut Vec<u8>) {
    while router.fill(remote, out, Occasion::Closing, None) {}
    Control::Bye(bye).write(out);
}
