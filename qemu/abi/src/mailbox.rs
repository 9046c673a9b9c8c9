//! The page that a thread shares with the kernel, which therefore never follows a user's pointer.
//!
//! Ring 3 can change it at any time, so it is all atomic, and a reader takes a copy before it checks
//! anything. The accesses are `Relaxed`, with no partner: the system call orders them.

use core::fmt::{self, Write};
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicU16, AtomicU64, AtomicUsize};

use crate::calls::{Label, Message};
use crate::requests::SLOTS;

pub const WORDS: usize = 40;
pub const TEXT_BYTES: usize = 2048;

/// A line's worth of text.
pub type Text = heapless::String<256>;

/// Formats a [`Text`], of which what does not fit is lost.
#[doc(hidden)]
#[macro_export]
macro_rules! text {
    ($($argument:tt)*) => {{
        let mut text = $crate::mailbox::Text::new();
        let _ = core::fmt::Write::write_fmt(&mut text, format_args!($($argument)*));
        text
    }};
}

#[repr(C, align(4096))]
pub struct Mailbox {
    /// A process counts its requests here. That is its virtual time.
    clock: AtomicU64,
    message: [AtomicU64; 5],
    words: [AtomicU64; WORDS],
    text_len: AtomicUsize,
    text: [AtomicU8; TEXT_BYTES],
    /// The requests that a disk server is given, or answers.
    slots_len: AtomicUsize,
    slots: [AtomicU16; SLOTS],
}

impl Mailbox {
    pub const fn empty() -> Self {
        Self {
            clock: AtomicU64::new(0),
            message: [const { AtomicU64::new(0) }; _],
            words: [const { AtomicU64::new(0) }; _],
            text_len: AtomicUsize::new(0),
            text: [const { AtomicU8::new(0) }; _],
            slots_len: AtomicUsize::new(0),
            slots: [const { AtomicU16::new(0) }; _],
        }
    }

    /// Leaves nothing of one task for the next to read.
    pub fn clear(&self) {
        self.set_clock(0);
        self.message.iter().chain(&self.words).for_each(|word| word.store(0, Relaxed));
        self.text.iter().for_each(|byte| byte.store(0, Relaxed));
        self.set_text("");
        self.set_slots(core::iter::empty());
    }

    pub fn clock(&self) -> u64 {
        self.clock.load(Relaxed)
    }

    pub fn set_clock(&self, time: u64) {
        self.clock.store(time, Relaxed);
    }

    pub fn message(&self) -> Option<Message> {
        let [label, sender, words @ ..] = self.message.each_ref().map(|word| word.load(Relaxed));
        Some(Message { label: Label::from_word(label)?, sender, words })
    }

    pub fn set_message(&self, Message { label, sender, words: [first, second, third] }: Message) {
        for (place, word) in self.message.iter().zip([label as u64, sender, first, second, third]) {
            place.store(word, Relaxed);
        }
    }

    pub fn word(&self, index: usize) -> u64 {
        self.words[index].load(Relaxed)
    }

    pub fn words<const N: usize>(&self) -> [u64; N] {
        core::array::from_fn(|index| self.word(index))
    }

    pub fn set_words(&self, words: impl IntoIterator<Item = u64>) {
        self.words.iter().zip(words).for_each(|(place, word)| place.store(word, Relaxed));
    }

    pub fn slots(&self) -> impl Iterator<Item = u16> {
        self.slots.iter().take(self.slots_len.load(Relaxed)).map(|slot| slot.load(Relaxed))
    }

    pub fn set_slots(&self, slots: impl Iterator<Item = u16>) {
        let stored = self.slots.iter().zip(slots).map(|(place, slot)| place.store(slot, Relaxed));
        self.slots_len.store(stored.count(), Relaxed);
    }

    pub fn bytes(&self) -> impl Iterator<Item = u8> {
        self.text.iter().take(self.text_len.load(Relaxed)).map(|byte| byte.load(Relaxed))
    }

    /// As much of the text as fits, and is UTF-8.
    pub fn text<const N: usize>(&self) -> heapless::String<N> {
        let bytes: heapless::Vec<u8, N> = self.bytes().take(N).collect();
        let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        valid.try_into().unwrap_or_default()
    }

    pub fn set_text(&self, text: impl fmt::Display) {
        self.text_len.store(0, Relaxed);
        self.add_text(text);
    }

    /// What does not fit is lost.
    pub fn add_text(&self, text: impl fmt::Display) {
        let _ = write!(&mut &*self, "{text}");
    }

    pub fn copy_text(&self, from: &Self) {
        self.text_len.store(0, Relaxed);
        from.bytes().for_each(|byte| self.push(byte));
    }

    fn push(&self, byte: u8) {
        let len = self.text_len.load(Relaxed);
        if let Some(place) = self.text.get(len) {
            place.store(byte, Relaxed);
            self.text_len.store(len + 1, Relaxed);
        }
    }
}

impl Write for &Mailbox {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes().for_each(|byte| self.push(byte));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_cut_between_characters() {
        let mailbox = Mailbox::empty();
        mailbox.set_text("naïve");
        assert_eq!(mailbox.text::<3>(), "na");
        assert_eq!(mailbox.text::<4>(), "naï");
    }

    #[test]
    fn a_wild_length_or_label_from_ring_3_does_no_harm() {
        let mailbox = Mailbox::empty();
        mailbox.text_len.store(usize::MAX, Relaxed);
        mailbox.message[0].store(u64::MAX, Relaxed);
        mailbox.add_text("more");
        assert_eq!(mailbox.bytes().count(), TEXT_BYTES);
        assert!(mailbox.message().is_none());
    }
}
