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
