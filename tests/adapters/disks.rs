//! Files and SD cards under the cache, the cache as a card, and firmware's platform and memory.

use std::cell::{Cell, RefCell};
use std::mem::MaybeUninit;
use std::{fs, io};

use embedded_sdmmc::{Block, BlockCount, BlockDevice, BlockIdx};
use pageclock::device::{Device, FileDisk, RamDisk, SdmmcDisk};
use pageclock::platform::CriticalSection;
use pageclock::policy::EClock;
use pageclock::{ConfigError, Error, Hints, Layout, PageCache};

use crate::{DISK, memory, page, pattern};

#[derive(Default)]
struct Card {
    bytes: RefCell<Vec<u8>>,
    longest_request: Cell<usize>,
    is_broken: Cell<bool>,
    /// As under `embedded-sdmmc`'s driver, only a write of one block waits and reads the status.
    is_busy: Cell<bool>,
    has_failed: Cell<bool>,
    bad_block: Cell<Option<usize>>,
}

impl Card {
    fn new(blocks: usize) -> Self {
        let bytes = pattern(blocks * 512).into();
        Self { bytes, ..Self::default() }
    }

    fn begin(&self, start: BlockIdx, blocks: usize) -> io::Result<impl Iterator<Item = usize>> {
        self.longest_request.set(self.longest_request.get().max(blocks));
        if self.is_broken.get() {
            return Err(io::Error::other("broken"));
        }
        Ok((start.into_bytes() as usize..).step_by(512))
    }
}

impl BlockDevice for &Card {
    type Error = io::Error;

    fn read(&self, blocks: &mut [Block], start: BlockIdx) -> io::Result<()> {
        for (at, block) in self.begin(start, blocks.len())?.zip(blocks) {
            block.copy_from_slice(&self.bytes.borrow()[at..at + 512]);
        }
        Ok(())
    }

    fn write(&self, blocks: &[Block], start: BlockIdx) -> io::Result<()> {
        for (at, block) in self.begin(start, blocks.len())?.zip(blocks) {
            if self.bad_block.get() == Some(at / 512) {
                self.has_failed.set(true);
            } else {
                self.bytes.borrow_mut()[at..at + 512].copy_from_slice(&block.contents);
            }
        }
        self.is_busy.set(blocks.len() > 1);
        if !self.is_busy.get() && self.has_failed.take() {
            return Err(io::Error::other("programming failed"));
        }
        Ok(())
    }

    fn num_blocks(&self) -> io::Result<BlockCount> {
        Ok(BlockCount(self.bytes.borrow().len() as u32 / 512))
    }
}

/// Checks that the disk holds the pattern, then reverses it, and returns what it must now hold.
fn reverse(disk: impl Device<Error = io::Error>, page_size: usize) -> Vec<u8> {
    let len = disk.size(DISK) as usize;
    let layout = Layout::new(16).page_size(page_size);
    let cache = PageCache::builder(disk).layout(layout).build(memory(layout)).unwrap();
    let mut bytes = vec![0; len + 1];
    assert_eq!(cache.read_at(DISK, 0, &mut bytes, Hints::SEQUENTIAL).unwrap(), len);
    bytes.pop();
    assert!(bytes == pattern(len));
    bytes.reverse();
    cache.write_at(DISK, 0, &bytes, Hints::empty()).unwrap();
    cache.sync(DISK).unwrap();
    bytes
}

#[test]
fn a_card_may_end_inside_a_page_and_a_burst() {
    for page_size in [512, 1024, 4096] {
        let card = Card::new(203);
        let expected = reverse(SdmmcDisk::new(&card).unwrap().burst::<3>(), page_size);
        assert!(*card.bytes.borrow() == expected);
        assert_eq!(card.longest_request.get(), if page_size == 1024 { 2 } else { 3 });
    }
}

#[test]
fn a_sync_waits_for_the_card_and_hears_of_a_failure_inside_a_burst() {
    let designs = [(512, false), (4096, false), (512, true), (4096, true)].into_iter();
    for ((page_size, bursts), bad_block) in
        designs.flat_map(|design| (0..16).map(move |block| (design, block)))
    {
        let (card, layout) = (Card::new(16), Layout::new(64).page_size(page_size));
        let disk = SdmmcDisk::new(&card).unwrap();
        let builder = PageCache::builder(if bursts { disk.write_in_bursts() } else { disk });
        let cache = builder.layout(layout).build(memory(layout)).unwrap();
        cache.write_at(DISK, 0, &[7; 8192], Hints::empty()).unwrap();
        card.bad_block.set(Some(bad_block));
        assert!(matches!(cache.sync(DISK), Err(Error::Write(..))), "{page_size}, {bad_block}");
        card.bad_block.set(None);
        cache.sync(DISK).unwrap();
        assert!(!card.is_busy.get() && *card.bytes.borrow() == [7; 8192]);
        assert_eq!(card.longest_request.get() > 1, bursts);
    }
}

#[test]
fn a_file_may_end_inside_a_page_and_does_not_grow() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for len in [0, 1, 4096, 100_001] {
        fs::write(&file, pattern(len)).unwrap();
        let expected = reverse(FileDisk::open(&file).unwrap(), 4096);
        assert!(fs::read(&file).unwrap() == expected);
    }
}

#[test]
#[ignore = "needs root and a loop device"]
fn a_block_device_has_its_size_and_a_sync_reaches_what_is_behind_it() {
    let losetup = |arguments: &[&str]| {
        let output = std::process::Command::new("losetup").args(arguments).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, pattern(203 * 512)).unwrap();
    let device = losetup(&["--find", "--show", file.path().to_str().unwrap()]);
    let disk = FileDisk::open(device.trim());
    // It goes when it is closed, and closing it would write its buffers too.
    losetup(&["--detach", device.trim()]);
    let disk = disk.unwrap();
    assert_eq!(disk.size(DISK), 203 * 512);
    let expected = reverse(&disk, 4096);
    assert!(fs::read(&file).unwrap() == expected);
}

#[test]
fn a_read_only_file_refuses_writes_and_a_shrunken_one_fails_reads() {
    let (file, layout) = (tempfile::NamedTempFile::new().unwrap(), Layout::new(2));
    fs::write(&file, pattern(8192)).unwrap();
    let disk = FileDisk::open_read_only(&file).unwrap();
    let cache = PageCache::builder(disk).layout(layout).build(memory(layout)).unwrap();
    assert!(matches!(cache.write(page(0)), Err(Error::ReadOnly(DISK))));
    fs::write(&file, []).unwrap();
    assert!(matches!(cache.read(page(1)), Err(Error::Read(..))));
    assert!(FileDisk::open_read_only(file.path().parent().unwrap()).is_err());
}

#[test]
fn blocks_are_written_through_unless_told_otherwise() {
    let (card, layout) = (Card::new(19), Layout::new(4));
    let builder = PageCache::builder(SdmmcDisk::new(&card).unwrap());
    let cache = builder.layout(layout).build(memory(layout)).unwrap();
    let filled = |byte| [Block { contents: [byte; 512] }, Block { contents: [byte; 512] }];
    let stored = || card.bytes.borrow()[18 * 512];

    assert_eq!(cache.blocks(DISK).num_blocks().unwrap(), BlockCount(19));
    cache.blocks(DISK).write(&filled(1), BlockIdx(17)).unwrap();
    assert_eq!(stored(), 1);
    cache.blocks(DISK).write_back().write(&filled(2), BlockIdx(17)).unwrap();
    assert_eq!(stored(), 1);

    let past_the_end = cache.blocks(DISK).write(&filled(3), BlockIdx(18));
    assert!(matches!(past_the_end, Err(Error::OutOfRange(_))));
    assert!(cache.blocks(DISK).read(&mut filled(0), BlockIdx(u32::MAX)).is_err());
    cache.sync(DISK).unwrap();
    assert_eq!(stored(), 2);

    card.is_broken.set(true);
    assert!(matches!(cache.blocks(DISK).write(&filled(4), BlockIdx(17)), Err(Error::Write(..))));
}

#[test]
fn the_lock_is_held_inside_a_critical_section() {
    let layout = Layout::new(2);
    let builder = PageCache::builder(RamDisk::new(pattern(8192))).platform(CriticalSection);
    let cache = builder.layout(layout).build(memory(layout)).unwrap();
    let (entered, has_entered) = std::sync::mpsc::channel();
    cache.with_replacer(|_| {
        let entered = entered.clone();
        std::thread::spawn(move || critical_section::with(|_| entered.send(())));
        assert!(has_entered.recv_timeout(std::time::Duration::from_millis(200)).is_err());
    });
    has_entered.recv().unwrap();
}

#[test]
fn a_page_aligned_layout_saves_the_padding_and_checks_the_promise() {
    const LOOSE: Layout = Layout::new(8).page_size(512);
    const BYTES: usize = LOOSE.page_aligned().bytes::<EClock>();
    #[repr(align(512))]
    struct Memory([MaybeUninit<u8>; BYTES + 1]);

    assert_eq!(LOOSE.bytes::<EClock>() - BYTES, 511);
    let mut memory = Memory([MaybeUninit::uninit(); _]);
    let builder = || PageCache::builder(RamDisk::new([0; 512])).layout(LOOSE.page_aligned());
    assert_eq!(builder().build(&mut memory.0[..BYTES]).unwrap().stats().capacity, 8);
    let refusal = builder().build(&mut memory.0[1..]);
    assert!(matches!(refusal, Err(ConfigError::Range { name: "memory", .. })));
}
