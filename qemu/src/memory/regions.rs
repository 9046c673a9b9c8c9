//! A process's list of regions. Each mapping has a span of addresses to itself, and is one region
//! until a part of it is changed.

use core::ops::Range;

use pageclock::pager::Region;
use pageclock_kernel_abi::layout::MAPPING_SPAN;
use pageclock_kernel_abi::mailbox::Text;
use pageclock_kernel_abi::protocol::PAGE_SIZE;
use pageclock_kernel_abi::text;

const MAPPINGS: usize = 4;
const REGIONS: usize = 16;

#[derive(Clone, Default)]
pub struct Regions(heapless::Vec<Region, REGIONS>);

fn span_of(region: &Region) -> usize {
    region.addresses().start / MAPPING_SPAN
}

impl Regions {
    pub fn find(&self, address: usize) -> Option<Region> {
        self.0.iter().find(|region| region.addresses().contains(&address)).copied()
    }

    /// Finds a place for a mapping, and returns its address.
    pub fn insert(&mut self, pages: u64, at: impl FnOnce(Range<usize>) -> Region) -> Option<usize> {
        let len = (pages as usize).checked_mul(PAGE_SIZE);
        let len = len.filter(|len| (1..=MAPPING_SPAN).contains(len))?;
        let is_free = |&span: &usize| self.0.iter().all(|region| span_of(region) != span);
        let start = (1..=MAPPINGS).find(is_free)? * MAPPING_SPAN;
        self.0.push(at(start..start + len)).ok().map(|()| start)
    }

    /// Takes out the mapping that holds `address`, and gives its span.
    pub fn remove(&mut self, address: usize) -> Option<Range<usize>> {
        let span = span_of(&self.find(address)?);
        self.0.retain(|region| span_of(region) != span);
        Some(span * MAPPING_SPAN..(span + 1) * MAPPING_SPAN)
    }

    /// The addresses of some bytes, if there are any and one mapping holds them all.
    pub fn range(&self, address: u64, len: u64) -> Option<Range<usize>> {
        let (first, last) = (address as usize, address.checked_add(len.checked_sub(1)?)? as usize);
        (span_of(&self.find(last)?) == first / MAPPING_SPAN).then(|| first..last + 1)
    }

    /// Changes the part of each region that lies in a `range` of whole pages.
    pub fn change(
        &mut self,
        range: Range<usize>,
        change: impl Fn(Region) -> Region,
    ) -> Result<(), Text> {
        for boundary in [range.start, range.end] {
            let straddles = |region: &Region| {
                region.addresses().start < boundary && boundary < region.addresses().end
            };
            if let Some(place) = self.0.iter().position(straddles) {
                let (before, after) = self.0[place].split_at(boundary);
                self.0.push(after).map_err(|_| text!("it has {REGIONS} regions already"))?;
                self.0[place] = before;
            }
        }
        for region in self.0.iter_mut().filter(|region| range.contains(&region.addresses().start)) {
            *region = change(*region);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use pageclock::pager::Rights;

    use super::*;

    fn map(regions: &mut Regions, pages: u64) -> Option<usize> {
        regions.insert(pages, |at| Region::anonymous(at, Rights::READ | Rights::WRITE))
    }

    fn protect(regions: &mut Regions, address: usize) -> Result<(), Text> {
        regions.change(address..address + PAGE_SIZE, |region| region.with_rights(Rights::READ))
    }

    #[test]
    fn a_mapping_fits_in_a_span_which_is_free_again_once_it_is_removed() {
        let (mut regions, most) = (Regions::default(), (MAPPING_SPAN / PAGE_SIZE) as u64);
        assert_eq!([0, most + 1, u64::MAX].map(|pages| map(&mut regions, pages)), [None; 3]);
        let starts = [most; MAPPINGS].map(|pages| map(&mut regions, pages).unwrap());
        assert_eq!(map(&mut regions, 1), None);
        assert_eq!(regions.remove(starts[1] + 7), Some(starts[1]..starts[2]));
        assert_eq!(map(&mut regions, 1), Some(starts[1]));
    }

    #[test]
    fn a_buffer_must_lie_in_one_mapping() {
        let mut regions = Regions::default();
        let [first, second] = [1; 2].map(|pages| map(&mut regions, pages).unwrap());
        let len_of = |address: usize, len| Some(regions.range(address as u64, len)?.len());
        assert_eq!(len_of(first, 4096), Some(4096));
        for (address, len) in [(first, 0), (first, 4097), (first, u64::MAX), (first - 1, 2)] {
            assert_eq!(len_of(address, len), None, "{len} bytes at {address:#x}");
        }
        assert_eq!(len_of(first, (second - first) as u64 + 1), None);
    }

    #[test]
    fn a_change_splits_a_mapping_which_is_still_removed_whole() {
        let mut regions = Regions::default();
        let start = map(&mut regions, 3).unwrap();
        let pages = [0, 1, 2].map(|page| start + page * PAGE_SIZE);
        protect(&mut regions, pages[1]).unwrap();
        let is_writable = |at| regions.find(at).unwrap().rights().contains(Rights::WRITE);
        assert_eq!(pages.map(is_writable), [true, false, true]);
        regions.remove(pages[2]);
        assert!(regions.0.is_empty());
    }

    #[test]
    fn a_change_that_needs_too_many_regions_loses_no_page() {
        let mut regions = Regions::default();
        let start = map(&mut regions, 64).unwrap();
        let pages = || (0..64).map(|page| start + page * PAGE_SIZE);
        assert!(pages().skip(1).step_by(2).any(|at| protect(&mut regions, at).is_err()));
        assert!(pages().all(|at| regions.find(at).is_some()));
    }
}
