//! The way in for the fuzz targets. It is no part of the public interface.

use uzawa_core::{AgentId, Inbox};

use crate::{
    Peer,
    net::{
        frame::{Frame, Frames, write_message},
        outbox::Occasion,
        router::Router,
    },
};

/// Reads `bytes` as a node reads a connection, `piece` bytes at a time.
///
/// # Panics
///
/// If a message that was read is written in a form that does not read back the same.
pub fn read_frames(bytes: &[u8], piece: usize) {
    let (here, there) = (AgentId::new(0), AgentId::new(1));
    let router = Router::new("a", "", Inbox::detached([(there, here)])).expect("a sound name");
    let remote =
        router.add_peers(&[Peer::new("b").agents([there])]).expect("a sound peer").remove(0);
    let mut frames = Frames::new();
    for piece in bytes.chunks(piece.max(1)) {
        frames.buffer.extend_from_slice(piece);
        while let Some(frame) = frames.next().transpose() {
            let Ok(frame) = frame else { return };
            match &frame {
                Frame::Hello(hello) if router.admit(hello).is_ok() => frames.trust(),
                Frame::Message(message) => assert_stable(message),
                _ => {}
            }
            router.receive(&remote, frame);
            router.fill(&remote, &mut Vec::new(), Occasion::Heartbeat, None);
        }
    }
}

/// Compares bytes, since a NaN is not equal to itself.
fn assert_stable(message: &uzawa_core::Message) {
    let (mut first, mut second, mut frames) = (Vec::new(), Vec::new(), Frames::new());
    write_message(message, &mut first);
    frames.trust();
    frames.buffer.extend_from_slice(&first);
    let Ok(Some(Frame::Message(again))) = frames.next() else { panic!("{message:?} is lost") };
    write_message(&again, &mut second);
    assert_eq!(first, second);
}
