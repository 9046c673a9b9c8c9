//! A run of pages as it lies on the disk, cut into the segments that the device takes.

pub const SECTOR: usize = 512;

#[derive(Clone, Copy)]
pub struct Extent {
    pub start: u64,
    /// It is short of the pages' sum if the disk ends first.
    pub len: usize,
    /// A power of two, as is `segment_len`, which is no larger.
    pub page_len: usize,
    pub segment_len: usize,
}

impl Extent {
    pub fn segments(&self) -> usize {
        self.len.div_ceil(self.segment_len)
    }

    /// The sector at which a segment starts.
    pub fn sector(&self, segment: usize) -> u64 {
        (self.start + (segment * self.segment_len) as u64) / SECTOR as u64
    }

    /// A segment's page, its offset in that, and its length.
    pub fn segment(&self, number: usize) -> (usize, usize, usize) {
        let offset = number * self.segment_len;
        (offset / self.page_len, offset % self.page_len, self.segment_len.min(self.len - offset))
    }
}
