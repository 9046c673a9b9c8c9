//! Disks that shrink and grow again under a cache.

use std::fmt::Debug;
use std::{fs, io};

use fastrand::Rng;
use pageclock::device::{Device, FileDisk, RamDisk};
use pageclock::{ConfigError, Hints, Layout, PageCache};

use crate::{DISK, memory, page, pattern};

const PAGE: usize = 512;
const MOST: usize = 12 * PAGE + 100;

/// Takes a disk that holds the pattern through many lengths, and returns what it must then hold.
fn resize<D: Device<Error: Debug>>(disk: &D, set_len: impl Fn(u64)) -> Vec<u8> {
    let layout = Layout::new(8).page_size(PAGE);
    let cache = PageCache::builder(disk).layout(layout).build(memory(layout)).unwrap();
    let (mut rng, mut expected) = (Rng::with_seed(1), pattern(MOST));
    for step in 0..60 {
        let (from, byte) = (rng.usize(..=expected.len()), rng.u8(1..));
        expected[from..].fill(byte);
        cache.write_at(DISK, from as u64, &expected[from..], Hints::empty()).unwrap();

        let short = rng.usize(..=expected.len()) & if rng.u8(..4) == 0 { !(PAGE - 1) } else { !0 };
        set_len(short as u64);
        if rng.bool() {
            // As a page daemon might, before the cache has heard of the new length.
            cache.write_back(DISK, ..).unwrap();
        }
        cache.truncate(DISK, short as u64).unwrap();
        expected.truncate(short);
        expected.resize(rng.usize(short..=MOST), 0);
        set_len(expected.len() as u64);

        let mut found = vec![0xff; MOST];
        let len = cache.read_at(DISK, 0, &mut found, Hints::empty()).unwrap();
        assert!(found[..len] == expected, "the cache differs at step {step}");
        cache.write_back(DISK, ..).unwrap();
        let mut found = vec![0xff; MOST.next_multiple_of(PAGE)];
        disk.read(page(0), &mut found.chunks_mut(PAGE).collect::<Vec<_>>()).unwrap();
        assert!(found[..len] == expected, "the device differs at step {step}");
    }
    expected
}

#[test]
fn what_a_ram_disk_regains_is_zeros() {
    let disk = RamDisk::new(pattern(MOST));
    let expected = resize(&disk, |len| disk.set_len(len).unwrap());
    for len in [MOST as u64 + 1, u64::MAX] {
        assert!(matches!(disk.set_len(len), Err(ConfigError::Memory { given: MOST, .. })));
    }
    assert_eq!(disk.size(DISK), expected.len() as u64);
    assert!(disk.into_inner().starts_with(&expected));
}

#[test]
fn what_a_file_regains_is_zeros() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, pattern(MOST)).unwrap();
    let disk = FileDisk::open(&file).unwrap();
    let expected = resize(&disk, |len| disk.set_len(len).unwrap());
    assert!(disk.set_len(u64::MAX).is_err());
    assert_eq!(disk.size(DISK), expected.len() as u64);
    let refusal = FileDisk::open_read_only(&file).unwrap().set_len(0).unwrap_err();
    assert_eq!(refusal.kind(), io::ErrorKind::PermissionDenied);
    assert!(fs::read(&file).unwrap() == expected);
}

/// Linux reports a failed write-back to one `fdatasync` of each open file, and then forgets it.
#[cfg(target_os = "linux")]
mod failed_write_back {
    use std::cell::Cell;
    use std::ffi::c_int;

    use pageclock::Error;

    use super::*;

    thread_local!(static HAS_FAILED: Cell<bool> = const { Cell::new(false) });

    unsafe extern "C" {
        safe fn fsync(file: c_int) -> c_int;
    }

    // SAFETY: it replaces the C library's function, with the same signature and a stronger flush.
    #[unsafe(no_mangle)]
    extern "C" fn fdatasync(file: c_int) -> c_int {
        fsync(if HAS_FAILED.take() { -1 } else { file })
    }

    #[test]
    fn reaches_the_next_sync_even_if_set_len_heard_of_it_first() {
        for (retries, is_evicted) in [(0, false), (2, false), (1, true)] {
            let (file, layout) = (tempfile::NamedTempFile::new().unwrap(), Layout::new(4));
            fs::write(&file, [0; 4096]).unwrap();
            let disk = FileDisk::open(&file).unwrap();
            let cache = PageCache::builder(&disk).layout(layout).build(memory(layout)).unwrap();
            cache.write(page(0)).unwrap().fill(7);
            cache.write_back(DISK, ..).unwrap();
            if is_evicted {
                assert_eq!(cache.invalidate(DISK, ..), 0);
            }
            fs::write(&file, [0; 4096]).unwrap();
            HAS_FAILED.set(true);
            disk.set_len(8192).unwrap_err();
            (0..retries).for_each(|_| disk.set_len(8192).unwrap());

            cache.sync(DISK).unwrap_err();
            if is_evicted {
                assert!(matches!(cache.sync(DISK), Err(Error::Lost { first: 0, last: 0, .. })));
            } else {
                cache.sync(DISK).unwrap();
                assert!(fs::read(&file).unwrap()[..4096] == [7; 4096]);
            }
        }
    }
}
