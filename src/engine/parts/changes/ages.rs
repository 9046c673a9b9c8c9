//! Finding the changes that have reached `dirty_age`.
//!
//! A page remembers only the low bits of the tick at which it became dirty. Whenever a disk's oldest
//! change may be due, one pass goes through its dirty pages, and finds the new oldest on the way.

use super::state::{Changes, Classes, Clock, Disk, Scan};
use crate::PageId;
use crate::frame::Pool;
use crate::page::Span;

/// The ticks that a page's byte can tell apart.
const TICKS: u64 = 1 << u8::BITS;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Expired {
    /// This frame's page is due, and can be written.
    Page(usize),
    /// The disk has taken a change that is due, and has not been flushed since.
    Flush,
    /// It takes another turn to tell.
    Unknown,
    None,
}

impl Disk<'_> {
    /// The tick at which a page became dirty, given its low bits. For a very old one, it may be too late.
    pub(super) fn dirty_since(&self, tick: u8, now: u64) -> u64 {
        match self.expiring {
            Some((_, oldest)) if now.saturating_sub(oldest) >= TICKS => oldest,
            _ => now.saturating_sub((now as u8).wrapping_sub(tick).into()),
        }
    }
}

impl Changes<'_> {
    /// The disk's next change that is due. A pass begins only if it `may_begin`, which that clears: a
    /// busy page is due again at the next tick, and must not keep one call going.
    pub fn next_expired(
        &mut self,
        (pool, number): (&Pool, u8),
        Clock { now, age }: Clock,
        may_begin: &mut bool,
        is_writable: impl Fn(usize) -> bool,
    ) -> Expired {
        let is_due = |since: u64| now.checked_sub(since).is_some_and(|waited| waited >= age);
        let disk = &mut self.disks[usize::from(number)];
        if disk.expiring.is_none() {
            let oldest =
                disk.oldest_dirty.take_if(|tick| is_due(*tick) && core::mem::take(may_begin));
            disk.expiring = oldest.map(|oldest| (PageId::default(), oldest));
        }
        let Some((first, began)) = disk.expiring else {
            let is_due = !disk.is_flushing && disk.oldest_unflushed.is_some_and(is_due);
            return if is_due { Expired::Flush } else { Expired::None };
        };
        let (mut oldest, rest) =
            (disk.oldest_dirty.unwrap_or(u64::MAX), Span { first, ..Span::ALL });
        let scan = self.scan(pool, (number, Classes::SOUND), &rest, &mut |frame| {
            let since = self.disks[usize::from(number)].dirty_since(self.ticks[frame], now);
            if !is_due(since) {
                oldest = oldest.min(since);
            }
            is_due(since)
        });
        let (next, expired) = match scan {
            Scan::Found(frame) if is_writable(frame) => {
                (Some(pool.page(frame)), Expired::Page(frame))
            }
            Scan::Found(busy) => {
                let since = now.saturating_add(1).saturating_sub(age);
                (self.ticks[busy], oldest) = (since as u8, oldest.min(since));
                (pool.page(busy).successor(), Expired::Unknown)
            }
            Scan::Paused(frame) => (Some(pool.page(frame)), Expired::Unknown),
            Scan::Ended => (None, Expired::Unknown),
        };
        let disk = &mut self.disks[usize::from(number)];
        disk.oldest_dirty = Some(oldest).filter(|&oldest| oldest != u64::MAX);
        disk.expiring = next.map(|first| (first, began));
        expired
    }
}
