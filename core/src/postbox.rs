//! Where messages wait for one actor: a slot for each link, and the bell that wakes it.

use std::{
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    task::Waker,
};

use parking_lot::{Mutex, MutexGuard};
use rustc_hash::FxHashMap;

use crate::{AgentId, Message, footprint::Spans};

/// What became of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delivery {
    /// It was stored, and its receiver was woken.
    Woke,
    /// It was stored for its receiver's next turn.
    Stored,
    /// A newer one is already waiting.
    Stale,
    /// Its receiver is not here, or its sender is no neighbour. It was dropped and counted.
    Refused,
}

/// The slots lie together under one lock, which a turn takes once.
#[derive(Default)]
pub(crate) struct Postbox {
    pub bell: Bell,
    slots: Mutex<Slots>,
}

/// A postbox with more slots than this has an index of their senders.
const SEARCHED: usize = 8;

#[derive(Default)]
pub(crate) struct Slots {
    slots: Vec<Slot>,
    index: Option<Box<Index>>,
}

#[derive(Default)]
struct Index {
    places: FxHashMap<AgentId, u32>,
    /// The places that no link has.
    free: Vec<u32>,
}

struct Slot {
    /// It names its sender, also while the slot is empty.
    message: Message,
    generation: u32,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Free,
    Empty,
    Full,
}

/// Names a slot for as long as its link lasts, and none after that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SlotKey {
    place: u32,
    generation: u32,
}

impl Postbox {
    pub fn with_capacity(links: usize) -> Self {
        let slots = Slots { slots: Vec::with_capacity(links), index: None };
        Self { bell: Bell::default(), slots: Mutex::new(slots) }
    }

    /// The reader is to [listen](Bell::listen) before this.
    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, Slots> {
        self.slots.lock()
    }

    /// Adds the memory that is read for one slot, or else for all.
    pub fn footprint(&self, key: Option<SlotKey>, spans: &mut Spans) {
        let slots = &self.lock().slots;
        spans.add(self);
        spans.add(key.map_or(&slots[..], |key| &slots[key.place as usize..][..1]));
    }

    /// Has `write` overwrite a slot, and returns whether the slot still exists.
    #[inline]
    pub fn put(&self, key: SlotKey, write: impl FnOnce(&mut Message)) -> bool {
        let mut slots = self.lock();
        let Some(slot) = slots.get(key) else { return false };
        write(&mut slot.message);
        slot.state = State::Full;
        self.announce(slots);
        true
    }

    /// Copies a message into its sender's slot.
    #[inline]
    pub fn deliver(&self, message: &Message) -> Delivery {
        let mut slots = self.lock();
        let Some(slot) = slots.find(message.from()).and_then(|key| slots.get(key)) else {
            return Delivery::Refused;
        };
        if slot.state == State::Full && !message.supersedes(&slot.message) {
            return Delivery::Stale;
        }
        slot.message.clone_from(message);
        slot.state = State::Full;
        if self.announce(slots) { Delivery::Woke } else { Delivery::Stored }
    }

    /// Unlocks the slots after a write, and returns whether that woke the actor.
    #[inline]
    fn announce(&self, slots: MutexGuard<'_, Slots>) -> bool {
        // A reader that has listened and then taken the lock shows here. Any other has yet to look.
        let has_rung = self.bell.rung.load(Ordering::Relaxed);
        drop(slots);
        !has_rung && self.bell.ring()
    }
}

impl Slots {
    /// The slot of the link from `sender`, which is made if there is none.
    pub fn add(&mut self, sender: AgentId) -> SlotKey {
        if let Some(key) = self.find(sender) {
            return key;
        }
        let free = match &mut self.index {
            Some(index) => index.free.pop().map(|place| place as usize),
            None => self.slots.iter().position(|slot| slot.state == State::Free),
        };
        let (place, message) = (free.unwrap_or(self.slots.len()), Message::blank(sender));
        match self.slots.get_mut(place) {
            Some(slot) => (slot.message, slot.state) = (message, State::Empty),
            None => self.slots.push(Slot { message, generation: 0, state: State::Empty }),
        }
        if let Some(index) = &mut self.index {
            index.places.insert(sender, place as u32);
        } else if self.slots.len() > SEARCHED {
            let places = self.senders().zip(0..).collect();
            self.index = Some(Box::new(Index { places, free: Vec::new() }));
        }
        SlotKey { place: place as u32, generation: self.slots[place].generation }
    }

    pub fn remove(&mut self, sender: AgentId) {
        let Some(SlotKey { place, generation }) = self.find(sender) else { return };
        let (message, generation) = (Message::default(), generation.wrapping_add(1));
        self.slots[place as usize] = Slot { message, generation, state: State::Free };
        if let Some(index) = &mut self.index {
            index.places.remove(&sender);
            index.free.push(place);
        }
    }

    #[inline]
    pub fn find(&self, sender: AgentId) -> Option<SlotKey> {
        let is_its = |slot: &Slot| slot.message.from() == sender && slot.state != State::Free;
        let place = match &self.index {
            Some(index) => *index.places.get(&sender)?,
            None => self.slots.iter().position(is_its)? as u32,
        };
        Some(SlotKey { place, generation: self.slots[place as usize].generation })
    }

    pub fn senders(&self) -> impl Iterator<Item = AgentId> {
        let used = self.slots.iter().filter(|slot| slot.state != State::Free);
        used.map(|slot| slot.message.from())
    }

    #[inline]
    fn get(&mut self, key: SlotKey) -> Option<&mut Slot> {
        self.slots.get_mut(key.place as usize).filter(|slot| slot.generation == key.generation)
    }

    /// The message that waits in a slot, which then counts as empty. Its sender must stay as it is.
    #[inline]
    pub fn read(&mut self, key: SlotKey) -> Option<&mut Message> {
        let slot = self.get(key).filter(|slot| slot.state == State::Full)?;
        slot.state = State::Empty;
        Some(&mut slot.message)
    }

    /// Removes the message that waits in a slot.
    pub fn take(&mut self, key: SlotKey) -> Option<Message> {
        self.read(key).map(|message| std::mem::replace(message, Message::blank(message.from())))
    }
}

/// Wakes an actor once, however many messages arrive. Unlike an actix message it allocates nothing.
#[derive(Default)]
pub(crate) struct Bell {
    /// While this is set, the actor will look at its slots without being woken.
    rung: AtomicBool,
    waker: OnceLock<Waker>,
}

impl Bell {
    /// Returns whether this woke the actor.
    #[inline]
    pub fn ring(&self) -> bool {
        let woke = !self.rung.swap(true, Ordering::AcqRel);
        if woke {
            self.wake();
        }
        woke
    }

    /// Wakes the actor even if it is not listening.
    #[inline]
    pub fn wake(&self) {
        if let Some(waker) = self.waker.get() {
            waker.wake_by_ref();
        }
    }

    /// Listens again, and returns whether the bell has rung. The slots are to be read after this.
    #[inline]
    pub fn listen(&self) -> bool {
        self.rung.swap(false, Ordering::AcqRel)
    }

    /// Stops listening: the actor has a timer, and will look then.
    #[inline]
    pub fn mute(&self) {
        self.rung.store(true, Ordering::Relaxed);
    }

    pub fn attach(&self, waker: &Waker) {
        self.waker.get_or_init(|| waker.clone());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_that_is_used_again_is_closed_to_its_former_link() {
        for others in [0, SEARCHED as u32 - 1, SEARCHED as u32, 50] {
            let (postbox, [gone, come]) = (Postbox::default(), [100, 101].map(AgentId::new));
            let old = postbox.lock().add(gone);
            let keys: Vec<_> = (0..others).map(|id| postbox.lock().add(AgentId::new(id))).collect();
            assert_eq!(postbox.deliver(&Message::blank(gone)), Delivery::Woke);
            postbox.lock().remove(gone);
            assert_eq!(postbox.deliver(&Message::blank(gone)), Delivery::Refused);

            let new = postbox.lock().add(come);
            assert_eq!(new.place, old.place);
            assert!(!postbox.put(old, |_| ()));
            assert!(postbox.lock().take(new).is_none());
            assert!(postbox.put(new, |_| ()));
            assert!(postbox.lock().take(old).is_none());
            assert!(postbox.lock().take(new).is_some());
            assert_eq!(postbox.deliver(&Message::blank(come)), Delivery::Stored);
            for (key, id) in keys.into_iter().zip(0..) {
                assert_eq!(postbox.lock().find(AgentId::new(id)), Some(key));
            }
        }
    }
}
