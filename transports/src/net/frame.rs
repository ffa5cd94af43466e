//! Frames: a four-byte length, then a MessagePack map of one entry. See docs/wire.md.

use bytes::BytesMut;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio_util::codec::{Decoder, LengthDelimitedCodec};
use uzawa_core::Message;

/// The cap on every frame but a message, and so on all that a stranger can make a node store.
pub(crate) const MAX_CONTROL: usize = 4096;
/// The cap on a frame that holds a message.
pub(crate) const MAX_FRAME: usize = Message::MAX_BYTES + MESSAGE_KEY.len();
const MAX_DEPTH: usize = 8;
const MESSAGE_KEY: &[u8] = b"\x81\xa7message";

#[derive(Debug, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "nearly every frame is a message")]
pub(crate) enum Frame {
    Hello(Hello),
    Message(Message),
    /// Ends a batch of messages, and asks for an `Ack` of the same number.
    Mark(u64),
    Ack(u64),
    Bye(Bye),
    Piece(Piece),
    /// A sound frame around a message that could not be read, for this reason.
    BadMessage(String),
    /// A message from a node of another protocol version, and why it is refused.
    OtherProtocol(String),
    /// A kind added since, which is skipped.
    Unknown,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hello {
    pub version: u32,
    pub problem: String,
    pub from: String,
    pub to: String,
    /// Changes whenever the sender has lost what it was sent before.
    pub session: u64,
    /// Tells a leaf that it may send a frame in pieces.
    #[serde(default)]
    pub pieces: bool,
}

/// A part of a frame that is too large for one packet.
#[derive(Debug, PartialEq)]
pub(crate) struct Piece {
    /// Of the frame.
    pub number: u64,
    pub offset: u64,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Bye {
    pub code: String,
    pub reason: String,
}

impl Bye {
    /// The code of an orderly end. Every other code is a refusal.
    pub const DONE: &str = "done";
    /// Two nodes have the receiver's name.
    pub const DUPLICATE: &str = "duplicate";

    pub fn new(code: &str, reason: impl Into<String>) -> Self {
        Self { code: code.to_owned(), reason: reason.into() }
    }
}

/// A frame other than a message, to be written.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Control<'a> {
    Hello(&'a Hello),
    Mark(u64),
    Ack(u64),
    Bye(&'a Bye),
}

impl Control<'_> {
    pub fn write(&self, out: &mut Vec<u8>) {
        framed(out, |out| {
            rmp_serde::encode::write_named(out, self).expect("a Vec takes every write");
        });
    }
}

/// Appends `message`, unless it is over the cap.
pub(crate) fn write_message(message: &Message, out: &mut Vec<u8>) -> bool {
    framed(out, |out| {
        out.extend_from_slice(MESSAGE_KEY);
        message.encode(out);
    })
}

pub(crate) fn write_piece(number: u64, offset: usize, bytes: &[u8], out: &mut Vec<u8>) {
    framed(out, |out| {
        out.extend_from_slice(b"\x81\xa5piece\x93");
        let numbers = [number, offset as u64].map(|n| rmp::encode::write_uint(out, n).is_ok());
        let written = rmp::encode::write_bin(out, bytes).is_ok();
        assert!(written && numbers == [true; 2], "a Vec takes every write");
    });
}

fn read_piece(mut value: &[u8]) -> Option<Piece> {
    use rmp::decode::{read_array_len, read_bin_len, read_int};

    let rest = &mut value;
    read_array_len(rest).ok().filter(|length| *length == 3)?;
    let (number, offset) = (read_int(rest).ok()?, read_int(rest).ok()?);
    read_bin_len(rest).ok().filter(|length| *length as usize == rest.len())?;
    Some(Piece { number, offset, bytes: rest.to_vec() })
}

fn framed(out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) -> bool {
    let start = out.len();
    out.extend_from_slice(&[0; 4]);
    body(out);
    let length = out.len() - start - 4;
    if length > MAX_FRAME {
        out.truncate(start);
        return false;
    }
    out[start..start + 4].copy_from_slice(&(length as u32).to_be_bytes());
    true
}

/// Cuts a stream of bytes into frames.
pub(crate) struct Frames {
    pub buffer: BytesMut,
    codec: LengthDelimitedCodec,
}

impl Frames {
    /// Takes only small frames, until [`Self::trust`].
    pub fn new() -> Self {
        let codec = LengthDelimitedCodec::builder().max_frame_length(MAX_CONTROL).new_codec();
        Self { buffer: BytesMut::new(), codec }
    }

    pub fn trust(&mut self) {
        self.codec.set_max_frame_length(MAX_FRAME);
    }

    /// The next whole frame in the buffer. After an error the stream is of no more use.
    pub fn next(&mut self) -> Result<Option<Frame>, String> {
        match self.codec.decode(&mut self.buffer) {
            Ok(body) => body.map(|body| decode(&body)).transpose(),
            // A TLS handshake or alert record, read as a length.
            Err(_) if matches!(self.buffer[..], [0x15 | 0x16, 0x03, ..]) => {
                Err("one side speaks TLS and the other plain text".to_owned())
            }
            Err(_) => {
                Err(format!("a frame is over the cap of {} bytes", self.codec.max_frame_length()))
            }
        }
    }
}

fn decode(mut body: &[u8]) -> Result<Frame, String> {
    const SHAPE: &str = "a frame is not a MessagePack map of one named entry";
    if !matches!(rmp::decode::read_map_len(&mut body), Ok(1)) {
        return Err(SHAPE.to_owned());
    }
    let (kind, value) = rmp::decode::read_str_from_slice(body).map_err(|_| SHAPE)?;
    Ok(match kind {
        "message" => match Message::decode(value) {
            Ok(message) => Frame::Message(message),
            Err(cause) if cause.is_other_protocol() => Frame::OtherProtocol(cause.to_string()),
            Err(cause) => Frame::BadMessage(cause.to_string()),
        },
        "hello" => Frame::Hello(hello(value)?),
        "mark" => Frame::Mark(control(kind, value)?),
        "ack" => Frame::Ack(control(kind, value)?),
        "bye" => Frame::Bye(control(kind, value)?),
        "piece" => Frame::Piece(read_piece(value).ok_or("a piece frame is malformed")?),
        _ => Frame::Unknown,
    })
}

/// Of another version's hello only the version is read, since the rest may have changed.
fn hello(value: &[u8]) -> Result<Hello, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    match control("hello", value)? {
        Versioned { version: Message::WIRE_VERSION } => control("hello", value),
        Versioned { version } => Ok(Hello { version, ..Hello::default() }),
    }
}

fn control<T: DeserializeOwned>(kind: &str, value: &[u8]) -> Result<T, String> {
    if value.len() > MAX_CONTROL {
        return Err(format!("a {kind} frame is over the cap of {MAX_CONTROL} bytes"));
    }
    let mut reader = rmp_serde::Deserializer::from_read_ref(value);
    reader.set_max_depth(MAX_DEPTH);
    T::deserialize(&mut reader)
        .map_err(|cause| format!("a {kind} frame is malformed: {}", quoted(&cause.to_string())))
}

/// Text from the network, cut short and escaped for a terminal or a log.
pub(crate) fn quoted(text: &str) -> String {
    let mut safe = String::new();
    for c in text.chars() {
        if safe.len() >= 300 {
            safe.push('…');
            break;
        }
        match c {
            '"' | '\'' => safe.push(c),
            _ => safe.extend(c.escape_debug()),
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use uzawa_core::AgentId;

    use super::*;

    fn read(bytes: &[u8]) -> Result<Option<Frame>, String> {
        let mut frames = Frames::new();
        frames.buffer.extend_from_slice(bytes);
        frames.next()
    }

    fn frame(body: &[u8]) -> Vec<u8> {
        [&(body.len() as u32).to_be_bytes(), body].concat()
    }

    #[test]
    fn frames_come_out_whole_when_fed_a_byte_at_a_time() {
        let message = Message::probe(AgentId::new(1), AgentId::new(2), 3, 4, &[0.5, -1e300]);
        let bye = Bye::new(Bye::DONE, "");
        let mut bytes = Vec::new();
        assert!(write_message(&message, &mut bytes));
        Control::Mark(u64::MAX).write(&mut bytes);
        Control::Bye(&bye).write(&mut bytes);

        let (mut frames, mut seen) = (Frames::new(), Vec::new());
        for byte in bytes {
            frames.buffer.extend_from_slice(&[byte]);
            seen.extend(frames.next().unwrap());
        }
        assert_eq!(seen, [Frame::Message(message), Frame::Mark(u64::MAX), Frame::Bye(bye)]);
    }

    #[test]
    fn an_ack_is_the_bytes_on_the_wire_page() {
        let mut bytes = Vec::new();
        Control::Ack(7).write(&mut bytes);
        assert_eq!(bytes, b"\x00\x00\x00\x06\x81\xa3ack\x07");
    }

    #[test]
    fn a_huge_length_is_refused_before_anything_is_stored() {
        assert!(read(&[0xff; 4]).unwrap_err().contains("cap of 4096"));
        assert!(read(&[0x16, 0x03, 0x01, 0x02]).unwrap_err().contains("TLS"));
    }

    #[test]
    fn deep_nesting_is_refused() {
        let nested = [&b"\x81\xa5hello\x82\xa7version\x63\xa1x"[..], &[0x91; 4000], &[0]].concat();
        assert!(read(&frame(&nested)).unwrap_err().contains("malformed"));
    }

    #[test]
    fn what_a_later_version_may_add_is_tolerated() {
        assert_eq!(read(&frame(b"\x81\xa3new\xc0")), Ok(Some(Frame::Unknown)));
        let hello = Hello { version: 99, ..Hello::default() };
        let bytes = frame(b"\x81\xa5hello\x82\xa4from\x07\xa7version\x63");
        assert_eq!(read(&bytes), Ok(Some(Frame::Hello(hello))));
    }

    #[test]
    fn text_from_the_network_cannot_drive_a_terminal() {
        assert_eq!(quoted("\"a\"\n\x1b[2J"), "\"a\"\\n\\u{1b}[2J");
        assert!(quoted(&"\0".repeat(4000)).len() < 320);
    }
}
