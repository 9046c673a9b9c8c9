//! Building a cache: its memory, and settings that make no sense.

use pageclock::device::RamDisk;
use pageclock::policy::{AnyPolicy, EClock};
use pageclock::{ConfigError, Footprint, Layout, PageCache};

use crate::support::*;

#[test]
fn a_frame_costs_at_most_104_bytes_under_the_core_policies() {
    for name in CORE_POLICIES {
        let policy = AnyPolicy::parse(name).unwrap();
        let stated = Layout::overhead_per_frame(&policy);
        let bytes = |frames| Layout::new(frames).bytes_for(&policy);
        assert_eq!((bytes(20_000) - bytes(10_000)) / 10_000, 4096 + stated, "{name}");
        assert!(stated <= 104 && bytes(10_000) <= 10_000 * (4096 + 106), "{name}: {stated}");
    }
}

#[test]
fn the_stated_memory_is_enough_at_any_alignment_and_a_byte_less_is_refused() {
    for (name, offset) in every_policy().flat_map(|name| [0, 1, 63, 511].map(|by| (name, by))) {
        let (policy, layout) = (
            AnyPolicy::parse(name).unwrap(),
            layout(5).spare_frames(3).disks(2).private_words(offset % 3),
        );
        let bytes = layout.bytes_for(&policy);
        let build = |bytes: usize| {
            let memory = memory(bytes + 2 * PAGE);
            let start = memory.as_ptr().align_offset(PAGE) + offset;
            let builder = PageCache::builder(RamDisk::new([0; 0])).policy(policy).layout(layout);
            builder.build(&mut memory[start..start + bytes]).map(|cache| cache.stats().capacity)
        };
        assert_eq!(build(bytes), Ok(5), "{name}");
        assert_eq!(
            build(bytes - 1).unwrap_err().to_string(),
            format!("{bytes} bytes of memory are needed, but there are {}", bytes - 1)
        );
    }
}

#[test]
fn promising_aligned_memory_saves_the_padding_and_is_checked() {
    let aligned = layout(5).page_aligned();
    let bytes = aligned.bytes::<EClock>();
    assert_eq!(layout(5).bytes::<EClock>() - bytes, PAGE - 1);
    let builds_at = |offset| {
        let memory = memory(bytes + 2 * PAGE);
        let start = memory.as_ptr().align_offset(PAGE) + offset;
        let builder = PageCache::builder(RamDisk::new([0; 0])).layout(aligned);
        builder.build(&mut memory[start..]).is_ok()
    };
    assert_eq!((builds_at(0), builds_at(64)), (true, false));
}

#[test]
fn by_default_as_many_frames_as_fit_are_used() {
    let capacity = |bytes| {
        let cache = PageCache::builder(RamDisk::new([0; 0])).build(memory(bytes));
        cache.map(|cache| cache.stats().capacity).ok()
    };
    for frames in [1, 2, 300] {
        let bytes = Layout::new(frames).bytes::<EClock>();
        assert_eq!(capacity(bytes), Some(frames));
        assert_eq!(capacity(bytes - 1), (frames > 1).then_some(frames - 1));
    }
    assert_eq!(capacity(0), None);
}

#[test]
fn bad_settings_are_named() {
    let builder = |layout| PageCache::builder(RamDisk::new([0; 0])).layout(layout);
    let name = |error| match error {
        ConfigError::Range { name, .. } => name,
        _ => "memory",
    };
    for (layout, expected) in [
        (Layout::new(0), "frames"),
        (Layout::new(usize::MAX), "frames"),
        (Layout::new(1).spare_frames(usize::MAX), "frames"),
        (Layout::fill_memory().spare_frames(1 << 28), "frames"),
        (Layout::new(1 << 28), "memory"),
        (Layout::new(1).page_size(0), "page_size"),
        (Layout::new(1).page_size(256), "page_size"),
        (Layout::new(1).page_size(1000), "page_size"),
        (Layout::new(9).page_size(1 << (usize::BITS - 1)), "memory"),
        (Layout::new(1).cpus(0), "cpus"),
        (Layout::new(1).cpus(usize::MAX), "cpus"),
        (Layout::new(1).disks(usize::MAX), "disks"),
        (Layout::new(1).private_words(usize::MAX), "private_words"),
        (Layout::new(1).mappings_per_frame(0), "mappings_per_frame"),
        (Layout::new(1).mappings_per_frame(usize::MAX), "mappings_per_frame"),
    ] {
        assert!(layout.pager_bytes::<&Machine, EClock>() > layout.bytes::<EClock>() / 2);
        assert_eq!(name(builder(layout).build(memory(1 << 16)).unwrap_err()), expected);
    }
    for (low, high) in [(30, 20), (0, 101)] {
        let built = builder(layout(1)).dirty_watermarks(low, high).build(memory(1 << 16));
        assert_eq!(name(built.unwrap_err()), "dirty_watermarks");
    }
    for percent in [0, 101] {
        let built = builder(layout(1)).dirty_limit(percent).build(memory(1 << 16));
        assert_eq!(name(built.unwrap_err()), "dirty_limit");
    }
    let pager = builder(Layout::new(1)).build_pager(leak(Machine::default()), memory(1 << 16));
    assert_eq!(pager.unwrap_err().to_string(), "`page_size` must be the MMU's page size");
}

#[test]
fn a_footprint_that_overflows_stays_too_large() {
    let half = Footprint::new(usize::MAX / 2 + 1, 0);
    assert_eq!([half.plus(half).bytes(1), half.times(2).bytes(1)], [usize::MAX; 2]);
    assert_eq!(half.bytes(2), usize::MAX);
}

#[test]
fn one_or_two_frames_work_under_every_policy() {
    for (policy, frames) in every_policy().flat_map(|name| [(name, 1), (name, 2)]) {
        let rig = Rig::new(policy, layout(frames), |plan| plan);
        for round in 0..4 {
            for index in 0..6 {
                assert_eq!(rig.get(page(index)), Ok(round), "{policy}");
                rig.set(page(index), round + 1);
            }
        }
        rig.sync_all().unwrap();
        assert!((0..6).all(|index| rig.disk.durable(page(index)) == 4), "{policy}");
    }
}
