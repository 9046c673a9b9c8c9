//! An object through `embedded-io`.

use embedded_io::{Error, ErrorKind, Read, Seek, SeekFrom, Write};
use pageclock::device::RamDisk;
use pageclock::{Layout, PageCache};

use crate::{DISK, memory, pattern};

const LEN: usize = 5000;

fn cache() -> PageCache<'static, RamDisk<Vec<u8>>> {
    let layout = Layout::new(2).page_size(512);
    PageCache::builder(RamDisk::new(pattern(LEN))).layout(layout).build(memory(layout)).unwrap()
}

#[test]
fn a_cursor_reads_writes_and_seeks_across_pages() {
    let (cache, mut expected) = (cache(), pattern(LEN));
    let mut cursor = cache.cursor(DISK);
    assert_eq!(cursor.seek(SeekFrom::End(-2000)), Ok(3000));
    cursor.write_all(&[9; 1500]).unwrap();
    expected[3000..4500].fill(9);
    assert_eq!(cursor.seek(SeekFrom::Current(-4499)), Ok(1));

    let mut found = [0; LEN - 1];
    cursor.read_exact(&mut found).unwrap();
    assert!(found == expected[1..]);
    assert_eq!(cursor.read(&mut found), Ok(0));

    cursor.rewind().unwrap();
    cursor.write_all(&[8]).unwrap();
    expected[0] = 8;
    cursor.flush().unwrap();
    assert!(cache.into_device().into_inner() == expected);
}

#[test]
fn a_cursor_stops_at_both_ends() {
    let cache = cache();
    let mut cursor = cache.cursor(DISK);
    assert_eq!(cursor.seek(SeekFrom::Current(-1)).unwrap_err().kind(), ErrorKind::InvalidInput);
    cursor.seek(SeekFrom::End(-2)).unwrap();
    assert_eq!(cursor.write(&[1; 5]), Ok(2));
    for position in [LEN as u64, u64::MAX] {
        cursor.seek(SeekFrom::Start(position)).unwrap();
        assert_eq!(cursor.write(&[1]).unwrap_err().kind(), ErrorKind::WriteZero);
        assert_eq!((cursor.write(&[]), cursor.read(&mut [0])), (Ok(0), Ok(0)));
    }
    assert!(cursor.seek(SeekFrom::Current(1)).is_err());
}
