//! A data logger on a FAT volume, through `embedded-sdmmc`. It counts the requests that reach the
//! card without the cache and with it. Each run replaces the files in the volume's `LOGS`.
//!
//! ```sh
//! mkfs.fat -C -F 16 --mbr=y card.img 32768
//! cargo run --example fat --features std,embedded-sdmmc -- card.img
//! ```

use std::cell::Cell;
use std::error::Error;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::mem::MaybeUninit;
use std::path::Path;

use embedded_sdmmc::{
    Block, BlockCount, BlockDevice, BlockIdx, Mode, TimeSource, Timestamp, VolumeIdx, VolumeManager,
};
use pageclock::device::SdmmcDisk;
use pageclock::policy::Clock;
use pageclock::{Layout, ObjectId, PageCache};

pub(crate) const LOGS: [&str; 3] = ["HEAT.CSV", "WIND.CSV", "RAIN.CSV"];
pub(crate) const RECORDS: usize = 1000;
const LAYOUT: Layout = Layout::new(8).page_size(512);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Caching {
    None,
    WriteThrough,
    WriteBack,
}

/// Stands in for `embedded_sdmmc::SdCard`.
struct Card {
    image: File,
    reads: Cell<u32>,
    writes: Cell<u32>,
}

impl Card {
    fn request(&self, start: BlockIdx, count: &Cell<u32>) -> io::Result<&File> {
        count.set(count.get() + 1);
        (&self.image).seek(SeekFrom::Start(start.into_bytes()))?;
        Ok(&self.image)
    }
}

impl BlockDevice for &Card {
    type Error = io::Error;

    fn read(&self, blocks: &mut [Block], start: BlockIdx) -> io::Result<()> {
        let mut image = self.request(start, &self.reads)?;
        blocks.iter_mut().try_for_each(|block| image.read_exact(&mut block.contents))
    }

    fn write(&self, blocks: &[Block], start: BlockIdx) -> io::Result<()> {
        let mut image = self.request(start, &self.writes)?;
        blocks.iter().try_for_each(|block| image.write_all(&block.contents))
    }

    fn num_blocks(&self) -> io::Result<BlockCount> {
        Ok(BlockCount((self.image.metadata()?.len() / 512).try_into().unwrap_or(u32::MAX)))
    }
}

struct NoClock;

impl TimeSource for NoClock {
    fn get_timestamp(&self) -> Timestamp {
        Timestamp::from_calendar(2000, 1, 1, 0, 0, 0).expect("it is a date")
    }
}

pub(crate) fn record(log: &str, number: usize) -> String {
    format!("{log},{number:08},{:013}\n", number * number)
}

/// Appends to each log in turn, and then reads them all back.
fn keep_logs<B: BlockDevice>(device: B) -> Result<(), embedded_sdmmc::Error<B::Error>> {
    let manager = VolumeManager::new(device, NoClock);
    let volume = manager.open_volume(VolumeIdx(0))?;
    let mut folder = volume.open_root_dir()?;
    if !folder.directory_entry_exists("LOGS") {
        folder.make_dir_in_dir("LOGS")?;
    }
    folder.change_dir("LOGS")?;
    let files = LOGS.map(|log| folder.open_file_in_dir(log, Mode::ReadWriteCreateOrTruncate));
    let files = files.into_iter().collect::<Result<Vec<_>, _>>()?;
    for number in 0..RECORDS {
        for (log, file) in LOGS.iter().zip(&files) {
            file.write(record(log, number).as_bytes())?;
        }
    }
    for (log, file) in LOGS.iter().zip(files) {
        let expected: String = (0..RECORDS).map(|number| record(log, number)).collect();
        let mut found = vec![0; expected.len()];
        file.seek_from_start(0)?;
        file.read(&mut found)?;
        assert!(found == expected.as_bytes(), "{log} reads back changed");
        file.close()?;
    }
    folder.close()?;
    volume.close()
}

/// Returns the read and write requests that reached the card.
pub(crate) fn run(image: &Path, caching: Caching) -> Result<(u32, u32), Box<dyn Error>> {
    let image = File::options().read(true).write(true).open(image)?;
    let card = Card { image, reads: Cell::new(0), writes: Cell::new(0) };

    let mut memory = [MaybeUninit::uninit(); LAYOUT.bytes::<Clock>()];
    let builder = PageCache::builder(SdmmcDisk::new(&card)?);
    let cache = builder.policy(Clock::new()).layout(LAYOUT).build(&mut memory)?;
    match caching {
        Caching::None => keep_logs(&card)?,
        Caching::WriteThrough => keep_logs(cache.blocks(ObjectId(0)))?,
        Caching::WriteBack => {
            keep_logs(cache.blocks(ObjectId(0)).write_back())?;
            cache.sync(ObjectId(0))?;
        }
    }
    Ok((card.reads.get(), card.writes.get()))
}

fn main() -> Result<(), Box<dyn Error>> {
    let image = std::env::args_os().nth(1).ok_or("usage: fat IMAGE")?;
    // So that each counted run finds the same volume, with old logs to replace.
    run(image.as_ref(), Caching::None)?;
    for caching in [Caching::None, Caching::WriteThrough, Caching::WriteBack] {
        let (reads, writes) = run(image.as_ref(), caching)?;
        println!("{caching:?}: {reads} reads, {writes} writes");
    }
    Ok(())
}
