//! Where messages wait for one actor: a slot for each link, and the bell that wakes it.

use std::{
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    task::Waker,
};

use parking_lot::{Mutex, MutexGuard};

use crate::{Message, footprint::Spans};

/// The slots lie together under one lock, which a turn takes once.
#[derive(Default)]
pub(crate) struct Postbox {
    pub bell: Bell,
    slots: Mutex<Slots>,
}

#[derive(Default)]
pub(crate) struct Slots {
    slots: Vec<Slot>,
    /// The places that no link has.
    free: Vec<u32>,
}

struct Slot {
    message: Message,
    generation: u32,
    full: bool,
}

/// Names a slot for as long as its link lasts, and none after that.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SlotKey {
    place: u32,
    generation: u32,
}

impl Postbox {
    pub fn with_capacity(links: usize) -> Self {
        let slots = Slots { slots: Vec::with_capacity(links), free: Vec::new() };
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

    /// Lets `write` overwrite a slot, given whether a message still waits in it. If it says that it
    /// has written, returns whether that woke the actor.
    #[inline]
    pub fn put(
        &self,
        key: SlotKey,
        write: impl FnOnce(&mut Message, bool) -> bool,
    ) -> Option<bool> {
        let mut slots = self.lock();
        let slot = slots.get(key)?;
        write(&mut slot.message, slot.full).then(|| slot.full = true)?;
        // A reader that has listened and then taken the lock shows here. Any other has yet to look.
        let has_rung = self.bell.rung.load(Ordering::Relaxed);
        drop(slots);
        Some(!has_rung && self.bell.ring())
    }
}

impl Slots {
    pub fn add(&mut self) -> SlotKey {
        let place = self.free.pop().unwrap_or_else(|| {
            self.slots.push(Slot { message: Message::default(), generation: 0, full: false });
            self.slots.len() as u32 - 1
        });
        SlotKey { place, generation: self.slots[place as usize].generation }
    }

    pub fn remove(&mut self, key: SlotKey) {
        let Some(slot) = self.get(key) else { return };
        let generation = key.generation.wrapping_add(1);
        *slot = Slot { message: Message::default(), generation, full: false };
        self.free.push(key.place);
    }

    pub fn has_links(&self) -> bool {
        self.slots.len() > self.free.len()
    }

    #[inline]
    fn get(&mut self, key: SlotKey) -> Option<&mut Slot> {
        self.slots.get_mut(key.place as usize).filter(|slot| slot.generation == key.generation)
    }

    /// The message that waits in a slot, which then counts as empty.
    #[inline]
    pub fn take(&mut self, key: SlotKey) -> Option<&mut Message> {
        let slot = self.get(key)?;
        std::mem::take(&mut slot.full).then_some(&mut slot.message)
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
        let postbox = Postbox::default();
        let old = postbox.lock().add();
        assert_eq!(postbox.put(old, |_, _| true), Some(true));
        postbox.lock().remove(old);
        let new = postbox.lock().add();
        assert_eq!(new.place, old.place);
        assert_eq!(postbox.put(old, |_, _| true), None);
        assert!(postbox.lock().take(new).is_none());
        assert_eq!(postbox.put(new, |_, _| true), Some(false));
        assert!(postbox.lock().take(old).is_none());
        assert!(postbox.lock().take(new).is_some());
    }
}
