//! What waits to go to one peer: the newest message of each link, and a window of batches.
//!
//! Socket buffers and brokers are queues, and would fill with stale messages behind a slow
//! reader. So only a few batches may be unacknowledged, and the rest wait here to be overwritten.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use tokio::sync::Notify;
use uzawa_core::{AgentId, Message};

use super::{
    HEARTBEAT,
    frame::{Control, write_message},
    pieces::Cutter,
};

/// How many batches may be unacknowledged.
pub(crate) const WINDOW: u64 = 8;
/// A batch ends with the message that takes it past this many bytes.
pub(crate) const BATCH_BYTES: usize = 64 * 1024;

/// What a mark and an ack take, at most.
const TRAILER: usize = 40;

type Link = (AgentId, AgentId);

#[derive(Default)]
pub(crate) struct Outbox {
    state: Mutex<State>,
    /// Told when [`Self::fill`] may have something new.
    wake: Arc<Notify>,
}

#[derive(Default)]
struct State {
    slots: FxHashMap<Link, Slot>,
    /// The links whose message has not been sent, longest waiting first.
    queue: VecDeque<Link>,
    sweep_at: usize,
    /// Our last mark, and the last that the peer acknowledged.
    marked: u64,
    acknowledged: u64,
    /// The peer's last mark, and whether it awaits our answer.
    seen: u64,
    owed: bool,
    /// The last mark that was answered.
    answered: u64,
    /// When the next heartbeat is due.
    heartbeat: Option<Duration>,
    large: Cutter,
}

struct Slot {
    message: Message,
    queued: bool,
    used_since_sweep: bool,
}

/// Why a batch is asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    /// There may be something to send.
    News,
    /// Something must be sent, as a sign of life.
    Heartbeat,
    /// The connection is closing, so the window no longer applies.
    Closing,
}

impl Outbox {
    pub fn new(wake: Arc<Notify>) -> Self {
        Self { state: Mutex::default(), wake }
    }

    pub fn put(&self, message: &Message) {
        let link = (message.from(), message.to());
        let mut guard = self.state.lock();
        let state = &mut *guard;
        if let Some(slot) = state.slots.get_mut(&link) {
            if slot.message.supersedes(message) {
                return;
            }
            slot.message.clone_from(message);
            slot.used_since_sweep = true;
            if std::mem::replace(&mut slot.queued, true) {
                return;
            }
        } else {
            state.sweep();
            let slot = Slot { message: message.clone(), queued: true, used_since_sweep: true };
            state.slots.insert(link, slot);
        }
        state.queue.push_back(link);
        let first = state.queue.len() == 1;
        drop(guard);
        if first {
            self.wake.notify_one();
        }
    }

    /// Begins again with a peer that may have missed anything.
    pub fn restart(&self) {
        let state = &mut *self.state.lock();
        (state.marked, state.acknowledged, state.seen, state.owed) = (0, 0, 0, true);
        state.answered = 0;
        state.large.begin(Vec::new());
        for (link, slot) in &mut state.slots {
            if !std::mem::replace(&mut slot.queued, true) {
                state.queue.push_back(*link);
            }
        }
        self.wake.notify_one();
    }

    /// The last mark sent, and the last acknowledged.
    pub fn marks(&self) -> (u64, u64) {
        let state = self.state.lock();
        (state.marked, state.acknowledged)
    }

    /// Whether messages wait for the window to open.
    pub fn is_blocked(&self) -> bool {
        let state = self.state.lock();
        state.has_news() && !state.is_open()
    }

    /// Whether there is a message to send, or an ack without which the peer would soon stop. Under
    /// a quota, any other ack waits for the next message or heartbeat.
    pub fn is_worth_a_packet(&self) -> bool {
        let state = self.state.lock();
        (state.has_news() && state.is_open())
            || (state.owed && !(1..WINDOW / 2).contains(&state.seen.abs_diff(state.answered)))
    }

    pub fn on_mark(&self, number: u64) {
        let state = &mut *self.state.lock();
        (state.seen, state.owed) = (number, true);
        self.wake.notify_one();
    }

    pub fn on_ack(&self, number: u64) {
        let mut state = self.state.lock();
        if state.acknowledged < number && number <= state.marked {
            state.acknowledged = number;
            if state.has_news() {
                self.wake.notify_one();
            }
        }
    }

    /// Returns when [`Self::fill`] may have something new.
    pub async fn changed(&self) {
        self.wake.notified().await;
    }

    /// When the next heartbeat is due. Other batches do not put that off, or a stream of answers
    /// would keep a lost mark from ever being repeated.
    pub fn heartbeat(&self, now: Duration) -> Duration {
        *self.state.lock().heartbeat.get_or_insert(now)
    }

    /// The occasion of a batch at `now`.
    pub fn occasion(&self, now: Duration) -> Occasion {
        if self.heartbeat(now) > now {
            return Occasion::News;
        }
        self.state.lock().heartbeat = Some(now + HEARTBEAT);
        Occasion::Heartbeat
    }

    /// Appends the frames that are due. Returns the links whose message was too large to send.
    pub fn fill(&self, out: &mut Vec<u8>, occasion: Occasion, room: Option<usize>) -> Vec<Link> {
        let state = &mut *self.state.lock();
        let (start, mut too_large) = (out.len(), Vec::new());
        if state.is_open() || occasion == Occasion::Closing {
            state.write_messages(out, room, &mut too_large);
        }
        let heartbeat = occasion == Occasion::Heartbeat;
        let sent = out.len() > start;
        state.marked += u64::from(sent);
        // A broker can lose a mark or its answer, so a heartbeat repeats both.
        if sent || (heartbeat && state.marked > state.acknowledged) {
            Control::Mark(state.marked).write(out);
        }
        if std::mem::take(&mut state.owed) || heartbeat {
            state.answered = state.seen;
            Control::Ack(state.seen).write(out);
        }
        too_large
    }
}

impl State {
    fn has_news(&self) -> bool {
        !self.queue.is_empty() || self.large.is_busy()
    }

    fn is_open(&self) -> bool {
        self.marked - self.acknowledged < WINDOW
    }

    fn write_messages(
        &mut self,
        out: &mut Vec<u8>,
        room: Option<usize>,
        too_large: &mut Vec<Link>,
    ) {
        let start = out.len();
        let end = room.map_or(usize::MAX, |room| room.saturating_sub(TRAILER));
        while !self.large.is_busy()
            && out.len() - start < BATCH_BYTES
            && let Some(link) = self.queue.pop_front()
            && let Some(slot) = self.slots.get_mut(&link)
        {
            let before = out.len();
            if !write_message(&slot.message, out) {
                too_large.push(link);
            }
            if out.len() > end && before > start {
                out.truncate(before);
                return self.queue.push_front(link);
            }
            slot.queued = false;
            if out.len() > end {
                self.large.begin(out.split_off(before));
            }
        }
        if self.large.is_busy() {
            self.large.cut(out, end.saturating_sub(start));
        }
    }

    /// Forgets links long unused, so that agents that come and go leave nothing behind.
    fn sweep(&mut self) {
        if self.slots.len() >= self.sweep_at {
            self.slots.retain(|_, slot| std::mem::take(&mut slot.used_since_sweep) || slot.queued);
            self.sweep_at = self.slots.len() + self.slots.len() / 2 + 256;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::frame::{Frame, Frames};

    fn probe(from: u32, sequence: u64) -> Message {
        Message::probe(AgentId::new(from), AgentId::new(0), 1, sequence, &[1.0])
    }

    fn sequences(outbox: &Outbox) -> Vec<u64> {
        let (mut bytes, mut frames) = (Vec::new(), Frames::new());
        outbox.fill(&mut bytes, Occasion::News, None);
        frames.buffer.extend_from_slice(&bytes);
        std::iter::from_fn(|| frames.next().unwrap())
            .filter_map(|frame| match frame {
                Frame::Message(message) => Some(message.sequence()),
                _ => None,
            })
            .collect()
    }

    #[test]
    fn a_full_window_holds_back_all_but_the_newest() {
        let (outbox, mut sent) = (Outbox::default(), Vec::new());
        for sequence in 1..=1000 {
            outbox.put(&probe(1, sequence));
            sent.extend(sequences(&outbox));
        }
        assert_eq!(sent, (1..=WINDOW).collect::<Vec<_>>());
        outbox.on_ack(WINDOW + 1);
        assert_eq!(sequences(&outbox), [], "an ack of what was never sent opens nothing");
        outbox.put(&probe(1, 500));
        outbox.on_ack(1);
        assert_eq!(sequences(&outbox), [1000]);
    }

    #[test]
    fn a_lost_window_is_reopened_however_busy_the_peer() {
        let (outbox, began) = (Outbox::default(), Duration::ZERO);
        for sequence in 1..=WINDOW + 1 {
            outbox.put(&probe(1, sequence));
            sequences(&outbox);
        }
        let mut frames = Frames::new();
        outbox.occasion(began);
        for mark in 1..=12 {
            let mut bytes = Vec::new();
            outbox.on_mark(mark.into());
            outbox.fill(&mut bytes, outbox.occasion(began + HEARTBEAT * mark / 10), None);
            frames.buffer.extend_from_slice(&bytes);
        }
        let frames = std::iter::from_fn(|| frames.next().unwrap());
        assert_eq!(frames.filter(|frame| matches!(frame, Frame::Mark(WINDOW))).count(), 1);
    }

    #[test]
    fn a_new_connection_gets_the_newest_again() {
        let outbox = Outbox::default();
        outbox.put(&probe(1, 7));
        assert_eq!(sequences(&outbox), [7]);
        outbox.restart();
        assert_eq!(sequences(&outbox), [7]);
        assert_eq!(sequences(&outbox), []);
    }

    #[test]
    fn links_that_come_and_go_are_forgotten() {
        let outbox = Outbox::default();
        for from in 1..=20_000 {
            outbox.put(&probe(from, 1));
            outbox.fill(&mut Vec::new(), Occasion::Closing, None);
        }
        assert!(outbox.state.lock().slots.len() < 1000);
    }
}
