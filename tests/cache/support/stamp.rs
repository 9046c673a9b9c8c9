//! Pages that check themselves.

use pageclock::{ObjectId, PageId};

pub const PAGE: usize = 512;
pub const FILE: ObjectId = ObjectId(1);
pub const OTHER: ObjectId = ObjectId(2);

pub fn page(index: u64) -> PageId {
    PageId::new(FILE, index)
}

/// The bytes of one version of a page. Every word depends on both.
pub fn stamp(page: PageId, version: u64) -> Vec<u8> {
    let mut bytes = vec![0; PAGE];
    for (position, word) in bytes.as_chunks_mut().0.iter_mut().enumerate() {
        *word = (version ^ page.fingerprint().wrapping_mul(position as u64)).to_le_bytes();
    }
    bytes
}

/// The version of `page` that `bytes` are. It panics if they are torn, or another page's.
#[track_caller]
pub fn version(page: PageId, bytes: &[u8]) -> u64 {
    let version = u64::from_le_bytes(*bytes.first_chunk().unwrap());
    assert!(bytes == stamp(page, version), "wrong bytes in {page}");
    version
}
