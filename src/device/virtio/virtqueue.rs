//! A split virtqueue (section 2.7), and a header and a status for each request on it.
//!
//! `virtio-drivers`' queue holds 16 bytes a descriptor in its own struct, wants each request's
//! buffers listed on the stack, and has only a CPU's barriers. This one lives in DMA memory, so
//! neither building it nor using it takes more stack as it grows.

use core::mem::offset_of;

use virtio_drivers::transport::Transport;
use virtio_drivers::{Error, Hal, PAGE_SIZE, PhysAddr};

use super::dma::{Dma, barrier};

pub const QUEUE: u16 = 0;
/// The descriptors that a request takes beside its data: the header and the status.
pub const FRAMING: usize = 2;
/// Longer requests gain little, and would keep others out of the queue.
pub const MAX_SEGMENTS: usize = 32;
/// Queued requests leave one descriptor in this many to callers who wait for their own.
const SPARE_DIVISOR: usize = 8;

const HAS_NEXT: u16 = 1;
const DEVICE_WRITES: u16 = 2;
const INDIRECT: u16 = 4;
const NO_INTERRUPT: u16 = 1;
const NO_NOTIFY: u16 = 1;

// Offsets in either ring.
const FLAGS: usize = 0;
const INDEX: usize = 2;
const ENTRIES: usize = 4;

#[repr(C)]
struct Descriptor {
    address: u64,
    len: u32,
    flags: u16,
    /// It also links the free descriptors.
    next: u16,
}

/// What belongs to the request whose chain starts at the descriptor of the same number.
#[repr(C)]
struct Slot {
    /// The type, a reserved word, and the sector's two halves.
    header: [u32; 4],
    status: u8,
    is_done: u8,
    segments: u8,
}

pub struct Virtqueue<H: Hal, const LEN: usize> {
    memory: Dma<H>,
    /// An indirect table for each descriptor (section 2.7.5.3). With them, any request takes only one.
    pub tables: Option<Dma<H>>,
    first_free: u16,
    free: usize,
    next_available: u16,
    next_used: u16,
    /// The available index when the device was last notified.
    announced: u16,
}

impl<H: Hal, const LEN: usize> Virtqueue<H, LEN> {
    // The legacy layout, which suits every device.
    const AVAILABLE: usize = LEN * size_of::<Descriptor>();
    const USED: usize = (Self::AVAILABLE + 6 + 2 * LEN).next_multiple_of(PAGE_SIZE);
    const SLOTS: usize = Self::USED + 8 + 8 * LEN;
    const TABLE: usize = (MAX_SEGMENTS + FRAMING) * size_of::<Descriptor>();
    const SPARE: usize = LEN.div_ceil(SPARE_DIVISOR);

    #[inline(never)]
    pub fn new(transport: &mut impl Transport) -> Result<Self, Error> {
        const { assert!(LEN.is_power_of_two() && LEN > FRAMING && LEN <= 1 << 15) };
        if transport.queue_used(QUEUE) {
            return Err(Error::AlreadyUsed);
        }
        if (transport.max_queue_size(QUEUE) as usize) < LEN {
            return Err(Error::InvalidParam);
        }
        let memory = Dma::new(Self::SLOTS + LEN * size_of::<Slot>())?;
        for index in 0..LEN as u16 {
            let next = (index + 1) % LEN as u16;
            memory.store(Self::descriptor(index, offset_of!(Descriptor, next)), next);
        }
        let [table, available, used] =
            [0, Self::AVAILABLE, Self::USED].map(|offset| memory.address(offset));
        // Pairs with the device's first read of the rings, which must find them zeroed.
        barrier();
        transport.queue_set(QUEUE, LEN as u32, table, available, used);
        Ok(Self {
            memory,
            tables: None,
            first_free: 0,
            free: LEN,
            next_available: 0,
            next_used: 0,
            announced: 0,
        })
    }

    pub fn allocate_tables() -> Option<Dma<H>> {
        Dma::new(LEN * Self::TABLE).ok()
    }

    fn descriptor(index: u16, field: usize) -> usize {
        usize::from(index) % LEN * size_of::<Descriptor>() + field
    }

    fn slot(head: u16, field: usize) -> usize {
        Self::SLOTS + usize::from(head) % LEN * size_of::<Slot>() + field
    }

    fn next(&self, index: u16) -> u16 {
        self.memory.load(Self::descriptor(index, offset_of!(Descriptor, next)))
    }

    pub fn table(&self) -> usize {
        self.memory.bytes().addr().get()
    }

    fn descriptors_for(&self, segments: usize) -> usize {
        if self.tables.is_some() { 1 } else { segments + FRAMING }
    }

    pub fn has_room(&self, segments: usize) -> bool {
        self.free >= self.descriptors_for(segments)
    }

    /// An idle queue takes any request, however short the queue is.
    pub fn has_room_to_spare(&self, segments: usize) -> bool {
        self.free >= LEN.min(self.descriptors_for(segments) + Self::SPARE)
    }

    /// The requests of one segment that can be queued.
    pub fn depth(&self) -> usize {
        (LEN - Self::SPARE) / self.descriptors_for(1)
    }

    /// Offers a request for which there is room, and returns the head of its chain.
    pub fn add(
        &mut self,
        (kind, sector): (u32, u64),
        device_writes: bool,
        segments: impl ExactSizeIterator<Item = (PhysAddr, usize)>,
    ) -> u16 {
        let head = self.first_free;
        let [header, status] = [0, offset_of!(Slot, status)].map(|field| Self::slot(head, field));
        for (index, word) in [kind, 0, sector as u32, (sector >> 32) as u32].into_iter().enumerate()
        {
            self.memory.store(header + 4 * index, word);
        }
        self.memory.store(status, u8::MAX);
        self.memory.store(Self::slot(head, offset_of!(Slot, is_done)), 0_u8);
        self.memory.store(Self::slot(head, offset_of!(Slot, segments)), segments.len() as u8);

        let len = segments.len() + FRAMING;
        let mut place = 0;
        self.append(
            head,
            &mut place,
            (self.memory.address(header), offset_of!(Slot, status)),
            HAS_NEXT,
        );
        for segment in segments {
            self.append(
                head,
                &mut place,
                segment,
                HAS_NEXT | if device_writes { DEVICE_WRITES } else { 0 },
            );
        }
        self.append(head, &mut place, (self.memory.address(status), 1), DEVICE_WRITES);
        if let Some(tables) = &self.tables {
            let table = tables.address(Self::indirect(head, 0));
            self.take_descriptor((table, len * size_of::<Descriptor>()), INDIRECT);
        }

        let entry = ENTRIES + 2 * (usize::from(self.next_available) % LEN);
        self.memory.store(Self::AVAILABLE + entry, head);
        self.next_available = self.next_available.wrapping_add(1);
        // Pairs with the device's read of the index: it then sees the whole request.
        barrier();
        self.memory.store(Self::AVAILABLE + INDEX, self.next_available);
        head
    }

    /// The offset in `tables` of one descriptor of a request.
    fn indirect(head: u16, place: usize) -> usize {
        usize::from(head) % LEN * Self::TABLE + place * size_of::<Descriptor>()
    }

    /// Adds a buffer to a request's chain, which has `place` so far.
    fn append(&mut self, head: u16, place: &mut usize, buffer: (PhysAddr, usize), flags: u16) {
        let Some(tables) = &self.tables else { return self.take_descriptor(buffer, flags) };
        let descriptor = Self::indirect(head, *place);
        *place += 1;
        describe(tables, descriptor, buffer, flags);
        tables.store(descriptor + offset_of!(Descriptor, next), *place as u16);
    }

    fn take_descriptor(&mut self, buffer: (PhysAddr, usize), flags: u16) {
        describe(&self.memory, Self::descriptor(self.first_free, 0), buffer, flags);
        self.first_free = self.next(self.first_free);
        self.free -= 1;
    }

    /// After `true`, the caller notifies the device.
    pub fn should_notify(&mut self) -> bool {
        if core::mem::replace(&mut self.announced, self.next_available) == self.next_available {
            return false;
        }
        // Pairs with the device's own barrier: it sees the new index, or we see that it wants to be
        // notified (section 2.7.13.4).
        barrier();
        self.memory.load::<u16>(Self::USED + FLAGS) & NO_NOTIFY == 0
    }

    pub fn set_interrupts(&mut self, are_wanted: bool) {
        self.memory.store(Self::AVAILABLE + FLAGS, if are_wanted { 0 } else { NO_INTERRUPT });
        // Pairs with the device's read of the flag, which follows its store to the used index.
        barrier();
    }

    pub fn has_used(&self) -> bool {
        self.memory.load::<u16>(Self::USED + INDEX) != self.next_used
    }

    /// Marks the next request that the device has finished as done, and returns its head.
    pub fn pop_used(&mut self) -> Option<u16> {
        self.has_used().then(|| {
            // Pairs with the device's store to the index: the entry, status and data are there.
            barrier();
            let entry = ENTRIES + 8 * (usize::from(self.next_used) % LEN);
            let head = self.memory.load::<u32>(Self::USED + entry) as u16;
            self.next_used = self.next_used.wrapping_add(1);
            self.memory.store(Self::slot(head, offset_of!(Slot, is_done)), 1_u8);
            head
        })
    }

    /// The request's status, once it is done.
    pub fn status(&self, head: u16) -> Option<u8> {
        let field = |field| self.memory.load::<u8>(Self::slot(head, field));
        (field(offset_of!(Slot, is_done)) != 0).then(|| field(offset_of!(Slot, status)))
    }

    /// Frees a chain, and calls `release` with each data segment's number and address.
    pub fn remove(&mut self, head: u16, mut release: impl FnMut(usize, PhysAddr)) {
        let segments = self.memory.load::<u8>(Self::slot(head, offset_of!(Slot, segments))).into();
        // The request may be older than the tables.
        let flags: u16 = self.memory.load(Self::descriptor(head, offset_of!(Descriptor, flags)));
        let tables = self.tables.as_ref().filter(|_| flags & INDIRECT != 0);
        let mut last = if tables.is_some() { head } else { self.next(head) };
        for segment in 0..segments {
            let address = match tables {
                Some(tables) => tables.load(Self::indirect(head, 1 + segment)),
                None => {
                    let index = last;
                    last = self.next(index);
                    self.memory.load(Self::descriptor(index, offset_of!(Descriptor, address)))
                }
            };
            release(segment, address);
        }
        self.free += if tables.is_some() { 1 } else { segments + FRAMING };
        self.memory.store(Self::descriptor(last, offset_of!(Descriptor, next)), self.first_free);
        self.first_free = head;
    }
}

fn describe<H: Hal>(
    table: &Dma<H>,
    descriptor: usize,
    (address, len): (PhysAddr, usize),
    flags: u16,
) {
    table.store(descriptor + offset_of!(Descriptor, address), address);
    table.store(descriptor + offset_of!(Descriptor, len), len as u32);
    table.store(descriptor + offset_of!(Descriptor, flags), flags);
}
