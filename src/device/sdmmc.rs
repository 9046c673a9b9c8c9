use embedded_sdmmc_types::{Block, BlockDevice, BlockIdx};

use super::Device;
use crate::{ObjectId, PageId};

/// An `embedded-sdmmc` block device, such as an SD card. It is object 0, and every other object is
/// empty.
///
/// That crate wants its blocks side by side, so they pass through the stack, `BURST` at a time.
///
/// It has no flush. Its SPI driver waits for the card, and asks whether programming failed, only
/// after a write of one block. So reads come in bursts, but writes go block by block, and are
/// durable when they return.
///
/// It needs the `embedded-sdmmc` feature.
#[derive(Debug)]
pub struct SdmmcDisk<B, const BURST: usize = 4> {
    card: B,
    blocks: u32,
    writes_bursts: bool,
}

impl<B: BlockDevice> SdmmcDisk<B> {
    /// Asks the card for its size.
    pub fn new(card: B) -> Result<Self, B::Error> {
        Ok(Self { blocks: card.num_blocks()?.0, card, writes_bursts: false })
    }
}

impl<B, const BURST: usize> SdmmcDisk<B, BURST> {
    /// Sets the most blocks in a request, each of which takes 512 bytes of stack.
    pub fn burst<const BLOCKS: usize>(self) -> SdmmcDisk<B, BLOCKS> {
        const { assert!(BLOCKS > 0, "a burst needs at least one block") };
        SdmmcDisk { card: self.card, blocks: self.blocks, writes_bursts: self.writes_bursts }
    }

    /// Writes in bursts too, which is faster, for a driver that waits for the card after one.
    /// Each write still ends with a block of its own.
    ///
    /// `embedded-sdmmc` 0.10's SPI driver does not wait. Its next command then fails if the card
    /// turns busy one byte late, or stays busy for over 100 ms. The SD specification allows both.
    #[must_use]
    pub fn write_in_bursts(self) -> Self {
        Self { writes_bursts: true, ..self }
    }

    /// Gives the card back.
    pub fn into_inner(self) -> B {
        self.card
    }

    /// Calls `transfer` with each burst of a run of `pages` pages, up to the card's end, and
    /// whether it is the last.
    fn in_bursts<E>(
        &self,
        first: PageId,
        pages: usize,
        page_size: usize,
        mut transfer: impl FnMut(&mut [Block], BlockIdx, bool) -> Result<(), E>,
    ) -> Result<(), E> {
        let block_at = |index: u64| {
            index.saturating_mul((page_size / Block::LEN) as u64).min(self.blocks.into()) as u32
        };
        let end = block_at(first.index.saturating_add(pages as u64));
        let mut burst = [const { Block { contents: [0; Block::LEN] } }; BURST];
        (block_at(first.index)..end).step_by(BURST).try_for_each(|start| {
            let left = (end - start) as usize;
            transfer(&mut burst[..BURST.min(left)], BlockIdx(start), left <= BURST)
        })
    }
}

impl<B: BlockDevice, const BURST: usize> Device for SdmmcDisk<B, BURST> {
    type Error = B::Error;

    fn size(&self, object: ObjectId) -> u64 {
        if object == ObjectId(0) { BlockIdx(self.blocks).into_bytes() } else { 0 }
    }

    fn read(&self, first: PageId, pages: &mut [&mut [u8]]) -> Result<(), B::Error> {
        let (count, page_size) = (pages.len(), pages.first().map_or(0, |page| page.len()));
        let mut targets = pages.iter_mut().flat_map(|page| page.as_chunks_mut().0);
        self.in_bursts(first, count, page_size, |burst, start, _| {
            self.card.read(burst, start)?;
            burst.iter().zip(&mut targets).for_each(|(block, target)| *target = block.contents);
            Ok(())
        })
    }

    fn write(&self, first: PageId, pages: &[&[u8]]) -> Result<(), B::Error> {
        let page_size = pages.first().map_or(0, |page| page.len());
        let mut sources = pages.iter().flat_map(|page| page.as_chunks().0);
        self.in_bursts(first, pages.len(), page_size, |burst, start, is_last| {
            burst.iter_mut().zip(&mut sources).for_each(|(block, source)| block.contents = *source);
            // The card keeps its error bits until they are read, so a last block on its own answers
            // for the bursts too.
            let together = if self.writes_bursts { burst.len() - usize::from(is_last) } else { 0 };
            if together != 0 {
                self.card.write(&burst[..together], start)?;
            }
            (together..burst.len()).try_for_each(|block| {
                self.card.write(&burst[block..=block], BlockIdx(start.0 + block as u32))
            })
        })
    }

    /// Every write has waited for the card.
    fn flush(&self) -> Result<(), B::Error> {
        Ok(())
    }

    fn max_transfer(&self) -> usize {
        BURST * Block::LEN
    }
}
