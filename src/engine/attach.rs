//! Giving a running cache a queue.

use super::lock::Engine;
use super::parts::{QUEUE_CHANNEL, Record, Tags, channel_of, wake};
use super::port::{Inbox, Port, WakeQueue};
use super::turn::{Config, Shared};
use crate::device::{Queue, Tag};
use crate::frame::FrameSet;
use crate::layout::MAX_DISKS;
use crate::{Arena, ConfigError, Footprint, Layout};

/// The most of a disk's depth that the cache uses. All the disks' tags then have 16-bit numbers.
const MOST_DEPTH: usize = 1024;

impl Layout {
    /// The memory for [`use_queue`](crate::PageCache::use_queue), if the disks' depths add up to `transfers`.
    pub const fn queue_bytes(transfers: usize) -> usize {
        Tags::<Record>::footprint(MAX_DISKS + 1)
            .plus(Footprint::slice::<Tag>())
            .plus(FrameSet::footprint(transfers))
            .plus(Footprint::array::<Tags<Record>>(1))
            .plus(Footprint::array::<Inbox>(1))
            .plus(Footprint::array::<Port>(1))
            .bytes(transfers)
    }
}

impl<C: Config> WakeQueue for Shared<'static, C>
where
    Self: Sync,
{
    fn wake_queue(&self) {
        wake(&self.pool, &self.platform, channel_of(QUEUE_CHANNEL));
    }
}

pub(crate) fn attach_queue<C: Config>(
    engine: &'static Engine<'static, C>,
    queue: &'static dyn Queue,
    mut arena: Arena<'static>,
) -> Result<(), ConfigError>
where
    Shared<'static, C>: Sync,
{
    let depth = |disk: u8| queue.depth(disk.into()).min(MOST_DEPTH) as u16;
    let depths: heapless::Vec<u16, { MAX_DISKS + 1 }> = (0..engine.disks()).map(depth).collect();
    let count = depths.iter().map(|&depth| usize::from(depth)).sum();
    let (needed, given) = (Layout::queue_bytes(count), arena.remaining());
    if count == 0 {
        return Ok(());
    } else if needed > given {
        return Err(ConfigError::Memory { needed, given });
    }
    let inbox = Inbox { completed: FrameSet::new(count, &mut arena), sleepers: &**engine };
    let inbox = &*arena.keep(inbox);
    let tags = arena.table(count, |tag| Tag::new(tag as u16, inbox, engine.pool.page_size));
    let (port, shares) =
        (&*arena.keep(Port { queue, tags, inbox }), Tags::new(&depths, &mut arena));
    let mut shares = Some(arena.keep(shares));
    engine.locked(|turn| {
        if turn.state.tags.is_some() {
            return Err(ConfigError::range("queue", "given to a cache only once"));
        }
        turn.state.tags = shares.take();
        turn.shared.port.set(port);
        Ok(())
    })
}
