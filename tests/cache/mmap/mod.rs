//! Programs that map regions, and the set-up that their tests share.

mod code;
mod costs;
mod dma;
mod fault_around;
mod file_end;
mod in_memory;
mod locks;
mod private;
mod regions;
mod remap;
mod shootdowns;
mod swap;

use pageclock::Layout;
use pageclock::pager::Region;

use crate::support::*;

fn roomy(frames: usize) -> Layout {
    layout(frames).private_pages(256).locked_pages(64)
}

fn start(policy: &str, layout: Layout, region: Region) -> Program {
    Program { rig: Rig::paging(policy, layout, 0), space: 0, region }
}

fn shared(len: usize) -> Region {
    Region::shared(pages(0..len), page(0), RW)
}

fn private(len: usize) -> Region {
    Region::private(pages(0..len), page(0), RW)
}

fn anonymous(len: usize) -> Region {
    Region::anonymous(pages(0..len), RW)
}
