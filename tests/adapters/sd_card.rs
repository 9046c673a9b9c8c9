//! `embedded-sdmmc`'s SPI driver, on a card that takes as long as the SD specification allows.
//!
//! Time is simulated: it passes with each byte on the bus, and when the driver delays.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::convert::Infallible;

use embedded_hal::delay::DelayNs;
use embedded_hal::spi::{ErrorType, Operation, SpiDevice};
use embedded_sdmmc::SdCard;
use embedded_sdmmc::sdcard::spi::AcquireOpts;
use pageclock::device::SdmmcDisk;
use pageclock::{Hints, Layout, PageCache};

use crate::{DISK, memory, pattern};

const BLOCK: usize = 512;
const BLOCKS: usize = 1024;
const BYTE_NANOS: u64 = 1000;

/// What the card sends while it has nothing to say, and while it programs.
const IDLE: u8 = 0xff;
const BUSY: u8 = 0;
const START_BLOCK: u8 = 0xfe;
const START_BLOCK_OF_BURST: u8 = 0xfc;
const STOP_BURST: u8 = 0xfd;
const ACCEPTED: u8 = 0b101;

#[derive(Clone, Copy, Debug)]
struct Timing {
    /// Whether one idle byte passes between a burst's stop token and the busy signal.
    turns_busy_late: bool,
    programming_millis: u64,
}

#[derive(Default)]
struct Card {
    bytes: Vec<u8>,
    is_ready: bool,
    /// The part of a command or a block that has come so far.
    received: Vec<u8>,
    replies: VecDeque<u8>,
    /// The next block of a read that goes on until it is stopped.
    streaming: Option<usize>,
    /// The block that the host writes next, and whether it is part of a burst.
    expecting: Option<(usize, bool)>,
    busy_until: u64,
}

struct Slot {
    card: RefCell<Card>,
    timing: Timing,
    nanos: Cell<u64>,
}

impl Card {
    fn send_block(&mut self, bytes: &[u8]) {
        self.replies.extend([[IDLE, START_BLOCK].as_slice(), bytes, &[0; 2]].concat());
    }

    fn send_stored(&mut self, block: usize) {
        let bytes = self.bytes[block % BLOCKS * BLOCK..][..BLOCK].to_vec();
        self.send_block(&bytes);
    }

    fn obey(&mut self, command: u8, argument: usize) {
        self.is_ready |= command == 41;
        (self.replies, self.streaming) = ([IDLE, u8::from(!self.is_ready)].into(), None);
        match command {
            // The voltage is accepted, and the pattern echoed.
            8 => self.replies.extend((argument as u32).to_be_bytes()),
            9 => self.send_block(&card_specific_data()),
            // The second byte of the status.
            13 => self.replies.push_back(0),
            17 => self.send_stored(argument),
            18 => self.streaming = Some(argument),
            24 | 25 => self.expecting = Some((argument, command == 25)),
            // It is powered up, and has high capacity.
            58 => self.replies.extend([0xc0, 0, 0, 0]),
            _ => {}
        }
    }

    /// Takes a byte from the host, and says whether the card starts to program.
    fn receive(&mut self, byte: u8, timing: Timing) -> bool {
        self.received.push(byte);
        let received = std::mem::take(&mut self.received);
        match (self.expecting, &received[..]) {
            (None, &[command @ 0x40..0x80, a, b, c, d, _checksum]) => {
                self.obey(command - 0x40, u32::from_be_bytes([a, b, c, d]) as usize);
            }
            (Some((_, true)), [STOP_BURST]) => {
                self.replies.extend(timing.turns_busy_late.then_some(IDLE));
                self.expecting = None;
                return true;
            }
            (Some((block, is_burst)), [_token, data @ .., _, _]) if data.len() == BLOCK => {
                self.bytes[block * BLOCK..][..BLOCK].copy_from_slice(data);
                self.replies.push_back(ACCEPTED);
                self.expecting = is_burst.then_some((block + 1, true));
                return true;
            }
            (None, [0x40..0x80, ..]) | (Some(_), [START_BLOCK | START_BLOCK_OF_BURST, ..]) => {
                self.received = received;
            }
            _ => {}
        }
        false
    }
}

/// Version 2, with a size of 0, which means 1,024 blocks. It ends with its 7-bit checksum.
fn card_specific_data() -> [u8; 16] {
    let mut data = [0; 16];
    data[0] = 0x40;
    let bits = data[..15].iter().flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1));
    data[15] = bits.fold(0, |sum: u8, bit| (sum << 1) ^ (((sum >> 7) ^ bit) * 0x12)) | 1;
    data
}

impl Slot {
    fn new(timing: Timing) -> Self {
        let card = Card { bytes: vec![0; BLOCKS * BLOCK], ..Card::default() };
        Self { card: card.into(), timing, nanos: Cell::new(0) }
    }

    fn is_busy(&self) -> bool {
        self.nanos.get() < self.card.borrow().busy_until
    }

    /// A card that is programming ignores what it is sent.
    fn exchange(&self, byte: u8) -> u8 {
        self.nanos.set(self.nanos.get() + BYTE_NANOS);
        let (is_busy, mut card) = (self.is_busy(), self.card.borrow_mut());
        if let Some(block) = card.streaming.filter(|_| card.replies.is_empty()) {
            card.send_stored(block);
            card.streaming = Some(block + 1);
        }
        let reply = card.replies.pop_front().unwrap_or(if is_busy { BUSY } else { IDLE });
        if !is_busy && card.receive(byte, self.timing) {
            card.busy_until = self.nanos.get() + self.timing.programming_millis * 1_000_000;
        }
        reply
    }
}

impl DelayNs for &Slot {
    fn delay_ns(&mut self, nanos: u32) {
        self.nanos.set(self.nanos.get() + u64::from(nanos));
    }
}

impl ErrorType for &Slot {
    type Error = Infallible;
}

impl SpiDevice for &Slot {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), Infallible> {
        for operation in operations {
            match operation {
                Operation::Write(sent) => sent.iter().for_each(|&byte| _ = self.exchange(byte)),
                Operation::Read(heard) => heard.fill_with(|| self.exchange(IDLE)),
                Operation::Transfer(heard, sent) => {
                    heard
                        .iter_mut()
                        .zip(*sent)
                        .for_each(|(heard, &sent)| *heard = self.exchange(sent));
                }
                Operation::TransferInPlace(bytes) => {
                    bytes.iter_mut().for_each(|byte| *byte = self.exchange(*byte));
                }
                Operation::DelayNs(nanos) => self.delay_ns(*nanos),
            }
        }
        Ok(())
    }
}

/// Whether eight blocks reach the card, which is then idle, and can be read back.
fn round_trip(timing: Timing, page_size: usize, writes_bursts: bool) -> bool {
    let (slot, layout) = (Slot::new(timing), Layout::new(16).page_size(page_size));
    let options = AcquireOpts { use_crc: false, ..AcquireOpts::default() };
    let disk = SdmmcDisk::new(SdCard::new_with_options(&slot, &slot, options)).unwrap();
    let builder = PageCache::builder(if writes_bursts { disk.write_in_bursts() } else { disk });
    let cache = builder.layout(layout).build(memory(layout)).unwrap();
    let (bytes, mut found) = (pattern(8 * BLOCK), vec![0; 8 * BLOCK]);
    cache.write_at(DISK, 0, &bytes, Hints::empty()).unwrap();
    if cache.sync(DISK).is_err() {
        return false;
    }
    assert!(!slot.is_busy() && slot.card.borrow().bytes.starts_with(&bytes), "{timing:?}");
    assert_eq!(cache.invalidate(DISK, ..), 0);
    cache.read_at(DISK, 0, &mut found, Hints::empty()).unwrap();
    found == bytes
}

#[test]
fn the_default_disk_writes_to_every_card_within_the_specification() {
    for (turns_busy_late, programming_millis) in [(false, 1), (true, 1), (false, 250), (true, 250)]
    {
        let timing = Timing { turns_busy_late, programming_millis };
        for page_size in [512, 4096] {
            assert!(round_trip(timing, page_size, false), "{timing:?}, pages of {page_size}");
        }
    }
}

/// If the driver learns to wait after a burst, this fails, and bursts can be the default.
#[test]
fn this_driver_writes_bursts_only_to_a_card_that_is_prompt() {
    let works =
        [(false, 1), (true, 1), (false, 250)].map(|(turns_busy_late, programming_millis)| {
            round_trip(Timing { turns_busy_late, programming_millis }, 4096, true)
        });
    assert_eq!(works, [true, false, false]);
}
