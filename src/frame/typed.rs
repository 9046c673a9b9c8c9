//! A page's bytes as a structure, through `zerocopy`.

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::{ReadGuard, WriteGuard};

fn view<T: FromBytes + KnownLayout + Immutable + ?Sized>(page: &[u8], offset: usize) -> Option<&T> {
    Some(T::ref_from_prefix(page.get(offset..)?).ok()?.0)
}

impl ReadGuard<'_> {
    /// The `T` that starts `offset` bytes into the page, unless it does not fit or `offset` is not a
    /// multiple of its alignment. A slice takes the rest of the page.
    ///
    /// It needs the `zerocopy` feature.
    pub fn view<T: FromBytes + KnownLayout + Immutable + ?Sized>(
        &self,
        offset: usize,
    ) -> Option<&T> {
        view(self, offset)
    }
}

impl WriteGuard<'_> {
    /// As [`ReadGuard::view`]. It needs the `zerocopy` feature.
    pub fn view<T: FromBytes + KnownLayout + Immutable + ?Sized>(
        &self,
        offset: usize,
    ) -> Option<&T> {
        view(self, offset)
    }

    /// [`view`](Self::view), to change it. The page becomes dirty. It needs the `zerocopy` feature.
    ///
    /// ```
    /// use core::sync::atomic::Ordering::Relaxed;
    /// use pageclock::{Layout, ObjectId, PageCache, PageId, device::RamDisk};
    /// use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, little_endian::U32};
    ///
    /// #[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
    /// #[repr(C)]
    /// struct Inode {
    ///     size: U32,
    ///     blocks: [U32; 15],
    /// }
    ///
    /// let mut memory = [core::mem::MaybeUninit::uninit(); 64 << 10];
    /// let builder = PageCache::builder(RamDisk::new(vec![0; 8192]));
    /// let cache = builder.layout(Layout::new(8).private_words(1)).build(&mut memory)?;
    ///
    /// let mut table = cache.lock(PageId::new(ObjectId(0), 1))?;
    /// table.view_mut::<Inode>(3 * size_of::<Inode>()).unwrap().size.set(100); // now it is dirty
    /// assert_eq!(table.view::<[Inode]>(0).unwrap()[3].size, 100); // a slice takes the rest of the page
    /// assert!(table.view::<u64>(4).is_none());
    ///
    /// cache.private_words(table.page()).unwrap()[0].store(1, Relaxed); // "its checksum was verified"
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn view_mut<T: FromBytes + IntoBytes + KnownLayout + ?Sized>(
        &mut self,
        offset: usize,
    ) -> Option<&mut T> {
        Some(T::mut_from_prefix(self.get_mut(offset..)?).ok()?.0)
    }
}
