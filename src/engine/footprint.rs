//! The memory that a layout takes: the sum of what each part does.

use super::parts::{
    Changes, MappingHooks, Objects, Places, Stock, Streams, Sweeps, Transfers, Unmapped, Waits,
};
use super::turn::MaxTransfer;
use crate::frame::Pool;
use crate::policy::{MAX_FRAMES, Policy};
use crate::{ConfigError, Footprint, Layout};

impl Layout {
    /// The memory for a cache under `P` with its default parameters, pages included, at any
    /// alignment unless the layout is [`page_aligned`](Self::page_aligned).
    pub const fn bytes<P: Policy>(self) -> usize {
        self.bytes_with::<Unmapped>(P::FOOTPRINT)
    }

    /// The memory for a cache under this policy and its parameters.
    pub fn bytes_for(self, policy: &impl Policy) -> usize {
        self.bytes_with::<Unmapped>(policy.footprint())
    }

    /// The cache's own bytes for each frame under this policy, beside the page.
    pub fn overhead_per_frame(policy: &impl Policy) -> usize {
        Self::new(1).bookkeeping::<Unmapped>(policy.footprint()).per_frame()
    }

    pub(crate) const fn bytes_with<M: MappingHooks>(self, policy: Footprint) -> usize {
        let bookkeeping = self.bookkeeping::<M>(policy).bytes(self.total_frames());
        let padding = if self.is_page_aligned { 0 } else { self.page_size.saturating_sub(1) };
        let pages = Footprint::new(self.page_size, padding);
        bookkeeping.saturating_add(pages.bytes(self.frames))
    }

    const fn bookkeeping<M: MappingHooks>(self, policy: Footprint) -> Footprint {
        policy
            .plus(Objects::FOOTPRINT)
            .plus(Waits::FOOTPRINT)
            .plus(Pool::footprint(&self))
            .plus(Places::footprint(self.total_disks()))
            .plus(Changes::footprint(self.total_frames(), self.total_disks()))
            .plus(Transfers::footprint(self.total_disks()))
            .plus(Sweeps::footprint(self.total_disks()))
            .plus(Streams::footprint(self.total_frames()))
            .plus(Stock::footprint(&self))
            .plus(Footprint::array::<MaxTransfer>(self.total_disks()))
            .plus(M::PER_FRAME)
            .plus(M::PER_MAPPING.times(self.mappings_per_frame))
            .plus(M::PER_CPU.times(self.cpu_lines()))
            .plus(Footprint::new(0, M::PER_PRIVATE_PAGE.bytes(self.private_pages as usize)))
            .plus(Footprint::new(0, M::PER_LOCKED_PAGE.bytes(self.locked_pages as usize)))
    }

    /// Checks the layout against `given` bytes, and settles the number of frames.
    pub(crate) fn fit<M: MappingHooks>(
        &self,
        policy: Footprint,
        given: usize,
    ) -> Result<Self, ConfigError> {
        self.check()?;
        let mut fitted = *self;
        if self.fills_memory {
            fitted.frames = (given / self.page_size).clamp(1, MAX_FRAMES - self.spare_frames);
        }
        loop {
            let needed = fitted.bytes_with::<M>(policy);
            if needed <= given {
                return Ok(fitted);
            }
            if !self.fills_memory || fitted.frames == 1 {
                return Err(ConfigError::Memory { needed, given });
            }
            fitted.frames -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endless_memory_leaves_numbers_for_the_spare_frames() {
        let layout = Layout::fill_memory().spare_frames(5);
        let fitted = layout.fit::<Unmapped>(Footprint::ZERO, usize::MAX).unwrap();
        assert_eq!(fitted.total_frames(), MAX_FRAMES);
    }
}
