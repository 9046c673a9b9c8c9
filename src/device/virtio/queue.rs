//! Requests that nobody waits for: the cache's transfers, and those of a driver in another address space.

use core::ptr::NonNull;

use virtio_drivers::transport::Transport;
use virtio_drivers::{Error, Hal, PAGE_SIZE, PhysAddr};

use super::channel::{Channel, Features};
use super::extent::Extent;
use super::owners::{Owner, Owners};
use super::virtqueue::Virtqueue;
use super::{Kind, VirtioDisk, VirtioRequest, result_of};
use crate::device::queue::{Queue, Transfer};
use crate::platform::Platform;
use crate::{ObjectId, PageId};

impl<H: Hal, T: Transport, L: Platform, const DESCRIPTORS: usize> VirtioDisk<H, T, L, DESCRIPTORS> {
    /// Starts a request for a driver that runs apart from the cache, and knows frames only by their
    /// addresses. Follow one or more with [`Queue::kick`].
    ///
    /// After `Ok`, `on_end` is called once, with `token` and no lock held: from `handle_interrupt`,
    /// [`Queue::poll`] or any other call. `Error::QueueFull` means that another request must end first.
    ///
    /// # Safety
    ///
    /// The device may use the pages until `on_end` is called, or the disk is dropped.
    pub unsafe fn start_request(
        &self,
        request: VirtioRequest<'_>,
        token: usize,
        on_end: fn(usize, Result<(), Error>),
    ) -> Result<(), Error> {
        self.prepare_queue()?;
        let (kind, first, pages) = match request {
            VirtioRequest::Read { first, pages } => (Kind::Read, first, pages),
            VirtioRequest::Write { first, pages } => (Kind::Write, first, pages),
            VirtioRequest::Flush if self.limits.features.contains(Features::FLUSH) => {
                return self.with(|channel| {
                    channel.admit(0)?;
                    let head = channel.queue.add((Kind::Flush as u32, 0), false, [].into_iter());
                    channel.set_owner(head, Owner::Callback(on_end, token));
                    Ok(())
                });
            }
            VirtioRequest::Flush => {
                on_end(token, Ok(()));
                return Ok(());
            }
        };
        let extent = self.one_request(PageId::new(ObjectId(0), first), PAGE_SIZE, pages.len())?;
        let segments = (0..extent.segments()).map(|number| {
            let (page, offset, len) = extent.segment(number);
            (pages[page] + offset as PhysAddr, len)
        });
        self.with(|channel| {
            channel.admit(segments.len())?;
            let head =
                channel.queue.add((kind as u32, extent.sector(0)), kind == Kind::Read, segments);
            channel.set_owner(head, Owner::Callback(on_end, token));
            Ok(())
        })
    }

    /// Allocates what only queued requests need, the first time.
    fn prepare_queue(&self) -> Result<(), Error> {
        if self.with(|channel| channel.owners.is_some()) {
            return Ok(());
        }
        let mut owners = Some(Owners::new()?);
        // Without the tables the queue is only shallower.
        let is_offered = self.limits.features.contains(Features::INDIRECT_DESC);
        let mut tables = is_offered.then(Virtqueue::<H, DESCRIPTORS>::allocate_tables).flatten();
        self.with(|channel| {
            if channel.owners.is_none() {
                (channel.owners, channel.queue.tables) = (owners.take(), tables.take());
            }
        });
        Ok(())
    }

    /// Where the pages lie on the disk, if the device takes them in one request.
    fn one_request(&self, first: PageId, page_len: usize, pages: usize) -> Result<Extent, Error> {
        let extent = self.locate(first, page_len, pages)?;
        let fits =
            page_len >= self.limits.block_len && extent.segments() <= self.limits.max_segments;
        fits.then_some(extent).ok_or(Error::InvalidParam)
    }

    /// Ends the request that the device has finished or given up, if it is a queued one. Says whether it was.
    #[inline(never)]
    pub(super) fn end_queued(&self, head: u16) -> bool {
        let ended = self.with(|channel| {
            // The caller whose request it was may have left, and a newer request have its descriptors.
            let result = result_of(channel.outcome(head)?);
            let owner = channel.owners.as_mut()?.of(head).take()?;
            channel.queue.remove(head, |number, address| {
                if let Owner::Cache(transfer, extent) = &owner {
                    let buffer = buffer(transfer, extent, number);
                    // SAFETY: `share` gave the address for this buffer, and the device has finished
                    // with it or been reset.
                    unsafe { H::unshare(address, buffer, kind_of(transfer).direction()) }
                }
            });
            Some((owner, result))
        });
        match ended {
            Some((Owner::Cache(transfer, _), result)) => transfer.complete(result),
            Some((Owner::Callback(on_end, token), result)) => on_end(token, result),
            None => return false,
        }
        true
    }
}

impl<H: Hal, T: Transport, const DESCRIPTORS: usize> Channel<H, T, DESCRIPTORS> {
    /// Whether a request may be queued. It must leave room for callers who wait for their own.
    fn admit(&self, segments: usize) -> Result<(), Error> {
        if self.is_broken || self.owners.is_none() {
            return Err(Error::NotReady);
        }
        let has_room = self.awaiting_room == 0 && self.queue.has_room_to_spare(segments);
        has_room.then_some(()).ok_or(Error::QueueFull)
    }

    fn set_owner(&mut self, head: u16, owner: Owner) {
        *self.owners.as_mut().expect("the request was admitted").of(head) = Some(owner);
    }
}

fn kind_of(transfer: &Transfer) -> Kind {
    if transfer.is_write() { Kind::Write } else { Kind::Read }
}

/// The memory of one of a transfer's segments.
fn buffer(transfer: &Transfer, extent: &Extent, segment: usize) -> NonNull<[u8]> {
    let (page, offset, len) = extent.segment(segment);
    let page = transfer.memory().nth(page).expect("the extent is the transfer's");
    NonNull::slice_from_raw_parts(page.cast().map_addr(|start| start.saturating_add(offset)), len)
}

/// It is polled until [`handle_interrupt`](VirtioDisk::handle_interrupt) is first called, and while
/// interrupts are off.
impl<H: Hal, T: Transport + Send, L: Platform + Sync, const DESCRIPTORS: usize> Queue
    for VirtioDisk<H, T, L, DESCRIPTORS>
{
    /// The first call allocates the queue's tables. If `Hal::dma_alloc` fails, there is no queue.
    fn depth(&self, disk: usize) -> usize {
        let has_queue = disk == 0 && self.prepare_queue().is_ok();
        if has_queue { self.with(|channel| channel.queue.depth()) } else { 0 }
    }

    fn start(&self, mut transfer: Transfer) -> Result<(), Transfer> {
        let (pages, kind) = (transfer.memory().len(), kind_of(&transfer));
        let page_len = transfer.memory().next().map_or(0, |page| page.len());
        let Ok(extent) = self.one_request(transfer.first(), page_len, pages) else {
            return Err(transfer);
        };
        if extent.len < pages * page_len {
            for (page, start) in transfer.pages_mut().zip((0..).step_by(page_len)) {
                page[extent.len.saturating_sub(start).min(page_len)..].fill(0);
            }
        }
        let segments = extent.segments();
        self.with(|channel| {
            if channel.admit(segments).is_err() {
                return Err(transfer);
            }
            let shared = (0..segments).map(|number| {
                let buffer = buffer(&transfer, &extent, number);
                // SAFETY: the transfer gives the right to its pages, and is kept until they are unshared.
                (unsafe { H::share(buffer, kind.direction()) }, buffer.len())
            });
            let head =
                channel.queue.add((kind as u32, extent.sector(0)), kind == Kind::Read, shared);
            channel.set_owner(head, Owner::Cache(transfer, extent));
            Ok(())
        })
    }

    fn kick(&self) {
        self.with(|channel| channel.notify());
    }

    fn poll(&self) -> bool {
        let (has_news, is_polled) = self.with(|channel| {
            (channel.has_news(), !(channel.wants_interrupts && channel.has_handler))
        });
        if has_news {
            self.collect_as_poller();
        }
        is_polled
    }
}
