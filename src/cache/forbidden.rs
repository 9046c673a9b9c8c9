//! What the types must forbid (rule 10). The first program compiles, and each of the others differs
//! from it by one misdeed.

macro_rules! program {
    ($verdict:literal, $body:literal) => {
        concat!(
            "```",
            $verdict,
            "
            use pageclock::{PageCache, PageId, device::RamDisk};
            fn sendable(_: impl Send) {}
            let (page, disk) = (PageId::default(), RamDisk::new([0; 4096]));
            let mut memory = Box::new_uninit_slice(1 << 16);
            let cache = PageCache::builder(disk).build(&mut *memory).unwrap();
            ",
            $body,
            "\n```"
        )
    };
}

#[doc = program!("", "
    sendable(cache.read(page)); sendable(&cache); sendable(cache);
    let _ = pageclock::Arena::from(Box::leak(Box::new([0_u8; 8])));
    use pageclock::pager::{Mmu, Pager};
    fn share<D: Sync, U: Mmu<Space = u8> + Sync>(pager: &Pager<D, U>) { sendable(pager) }")]
struct Allowed;

#[doc = program!("compile_fail,E0505", "let guard = cache.read(page); drop(cache); drop(guard);")]
#[doc = program!("compile_fail,E0505", "let guard = cache.write(page); drop(cache); drop(guard);")]
struct GuardOutlivesCache;

#[doc = program!("compile_fail,E0716", "let bytes = &cache.read(page).unwrap().first(); dbg!(bytes);")]
struct BytesOutliveGuard;

#[doc = program!("compile_fail,E0594", "cache.read(page).unwrap()[0] = 1;")]
struct WriteThroughSharedGuard;

/// The change would count only if the page happened to be cached.
#[doc = program!("compile_fail,E0599", "cache.overwrite(page).unwrap().fill(1);")]
struct OverwriteWithoutCommit;

#[doc = program!("compile_fail,E0505", "drop(memory); cache.stats();")]
#[doc = program!("compile_fail,E0505", "let frame = cache.try_take_frame(); drop(cache); drop(memory); dbg!(frame);")]
struct MemoryFreedInUse;

/// If `'m` were covariant, the cache would take memory that dies before it does.
#[doc = program!("compile_fail,E0597", "{ let mut brief = Box::new_uninit_slice(4096); cache.give_frame(&mut brief); } cache.stats();")]
struct BriefFrame;

/// Its drop may write to the device, which need not be `Sync`.
#[doc = program!("compile_fail,E0277", "sendable(cache.write(page));")]
#[doc = program!("compile_fail,E0277", "sendable(cache.overwrite(page));")]
struct ExclusiveGuardSent;

/// The tables leave uninitialised padding, which could then be read as `u8`.
#[doc = program!("compile_fail,E0597", "let mut bytes = [0_u8; 8]; let _ = pageclock::Arena::from(&mut bytes);")]
#[doc = program!("compile_fail,E0597", "let mut bytes = [0_u8; 8]; let _ = pageclock::Arena::from(&mut bytes[..]);")]
struct PlainBytesComeBack;

#[doc = program!("compile_fail,E0499", "let _ = pageclock::Arena::from(&mut *memory); cache.stats();")]
struct MemoryLentTwice;

#[doc = program!("compile_fail,E0521", "
    struct Hoarder(std::sync::Mutex<Vec<&'static mut [u8]>>);
    impl pageclock::device::Device for Hoarder {
        type Error = ();
        fn size(&self, _: pageclock::ObjectId) -> u64 { 0 }
        fn read(&self, _: PageId, pages: &mut [&mut [u8]]) -> Result<(), ()> {
            Ok(self.0.lock().unwrap().push(std::mem::take(&mut pages[0])))
        }
        fn write(&self, _: PageId, _: &[&[u8]]) -> Result<(), ()> { Ok(()) }
        fn flush(&self) -> Result<(), ()> { Ok(()) }
    }")]
struct DeviceKeepsABuffer;

#[doc = program!("compile_fail,E0133", "
    use pageclock::pager::{Mapping, Mmu, Pager};
    fn map<U: Mmu>(pager: &Pager<RamDisk<Vec<u8>>, U>, at: Mapping<U::Space>) {
        let _ = pager.fault(at, PageId::default(), true);
    }")]
struct SafeFault;

#[doc = program!("compile_fail,E0277", "
    fn share<D: Send>(cache: &PageCache<D>) { sendable(cache) }")]
struct LocalDeviceShared;

#[doc = program!("compile_fail,E0277", "
    use pageclock::pager::{Mmu, Pager};
    fn share<U: Mmu<Space = u8> + Send>(pager: &Pager<(), U>) { sendable(pager) }")]
#[doc = program!("compile_fail,E0277", "
    use pageclock::pager::{Mmu, Pager};
    fn share<U: Mmu + Sync>(pager: &Pager<(), U>) { sendable(pager) }")]
struct LocalMmuOrSpaceShared;

#[doc = program!("compile_fail,E0277", "
    struct Local(std::cell::Cell<u8>);
    impl pageclock::platform::Platform for Local {}
    let builder = PageCache::builder(cache.into_device()).platform(Local(0.into()));
    sendable(&builder.build(&mut *memory).unwrap());")]
struct LocalPlatformShared;

#[doc = program!("compile_fail,E0277", "
    fn share<P: pageclock::policy::Policy + Send + Sync>(cache: &PageCache<(), P>) { sendable(cache) }")]
struct LocalReplacerShared;

#[cfg(feature = "async")]
#[doc = program!("compile_fail,E0505", "
    fn end<B: block_device_driver::BlockDevice<512>>(cache: pageclock::AsyncCache<B, 512>) {
        let future = cache.read(PageId::default()); drop(cache); drop(future);
    }")]
#[doc = program!("compile_fail,E0505", "
    async fn end<B: block_device_driver::BlockDevice<512>>(cache: pageclock::AsyncCache<'_, B, 512>) {
        let guard = cache.read(PageId::default()).await; drop(cache); drop(guard);
    }")]
struct FutureOrItsGuardOutlivesCache;
