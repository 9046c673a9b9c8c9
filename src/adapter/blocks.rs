use core::fmt;

use embedded_sdmmc_types::{Block, BlockCount, BlockDevice, BlockIdx};

use crate::device::Device;
use crate::engine::Mappings;
use crate::platform::Platform;
use crate::policy::Policy;
use crate::{Error, Hints, ObjectId, PageCache, PageId};

/// An object as an `embedded-sdmmc` block device. [`PageCache::blocks`] makes one.
///
/// That crate never flushes, and takes a write to be durable. So each write is synced, unless
/// [`write_back`](Self::write_back) says otherwise.
///
/// It needs the `embedded-sdmmc` feature.
#[derive(Debug)]
pub struct Blocks<'c, C> {
    cache: &'c C,
    object: ObjectId,
    writes_back: bool,
}

impl<D: Device, P: Policy, L: Platform, M: Mappings> PageCache<'_, D, P, L, M> {
    /// The object as an `embedded-sdmmc` block device.
    ///
    /// It needs the `embedded-sdmmc` feature.
    pub fn blocks(&self, object: ObjectId) -> Blocks<'_, Self> {
        Blocks { cache: self, object, writes_back: false }
    }
}

impl<C> Blocks<'_, C> {
    /// Leaves writes in the cache. Closing a file then makes nothing durable: the volume is whole
    /// only after [`PageCache::sync`], and a loss of power before that may corrupt it.
    #[must_use]
    pub fn write_back(self) -> Self {
        Self { writes_back: true, ..self }
    }
}

impl<D: Device, P: Policy, L: Platform, M: Mappings> Blocks<'_, PageCache<'_, D, P, L, M>> {
    /// The offset of each block of a request, which is refused whole if it passes the end.
    fn offsets(
        &self,
        start: BlockIdx,
        count: usize,
    ) -> Result<impl Iterator<Item = u64>, Error<D::Error>> {
        let bytes = start.into_bytes()..start.into_bytes() + (count * Block::LEN) as u64;
        if count > 0 && bytes.end > self.cache.device().size(self.object) {
            let last = (bytes.end - 1) >> self.cache.page_size().trailing_zeros();
            return Err(Error::OutOfRange(PageId::new(self.object, last)));
        }
        Ok(bytes.step_by(Block::LEN))
    }
}

impl<D, P: Policy, L: Platform, M: Mappings> BlockDevice for Blocks<'_, PageCache<'_, D, P, L, M>>
where
    D: Device<Error: fmt::Debug + fmt::Display + 'static>,
{
    type Error = Error<D::Error>;

    fn read(&self, blocks: &mut [Block], start: BlockIdx) -> Result<(), Self::Error> {
        for (offset, block) in self.offsets(start, blocks.len())?.zip(blocks) {
            self.cache.read_at(self.object, offset, &mut block.contents, Hints::empty())?;
        }
        Ok(())
    }

    fn write(&self, blocks: &[Block], start: BlockIdx) -> Result<(), Self::Error> {
        for (offset, block) in self.offsets(start, blocks.len())?.zip(blocks) {
            self.cache.write_at(self.object, offset, &block.contents, Hints::empty())?;
        }
        if self.writes_back { Ok(()) } else { self.cache.sync(self.object) }
    }

    fn num_blocks(&self) -> Result<BlockCount, Self::Error> {
        let blocks = self.cache.device().size(self.object) / Block::LEN as u64;
        Ok(BlockCount(blocks.try_into().unwrap_or(u32::MAX)))
    }
}
