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

#[doc = program!("", "sendable(cache.read(page)); sendable(&cache); sendable(cache);")]
struct Allowed;

#[doc = program!("compile_fail,E0505", "let guard = cache.read(page); drop(cache); drop(guard);")]
#[doc = program!("compile_fail,E0505", "let guard = cache.write(page); drop(cache); drop(guard);")]
struct GuardOutlivesCache;

#[doc = program!("compile_fail,E0716", "let bytes = &cache.read(page).unwrap().first(); dbg!(bytes);")]
struct BytesOutliveGuard;

#[doc = program!("compile_fail,E0594", "cache.read(page).unwrap()[0] = 1;")]
struct WriteThroughSharedGuard;

#[doc = program!("compile_fail,E0505", "drop(memory); cache.stats();")]
#[doc = program!("compile_fail,E0505", "let frame = cache.try_take_frame(); drop(cache); drop(memory); dbg!(frame);")]
struct MemoryFreedInUse;

/// If `'m` were covariant, the cache would take memory that dies before it does.
#[doc = program!("compile_fail,E0597", "{ let mut brief = Box::new_uninit_slice(4096); cache.give_frame(&mut brief); } cache.stats();")]
struct BriefFrame;

/// Its drop may write to the device, which need not be `Sync`.
#[doc = program!("compile_fail,E0277", "sendable(cache.write(page));")]
struct ExclusiveGuardSent;

#[doc = program!("compile_fail,E0277", "
    struct Local(std::cell::Cell<u8>);
    impl pageclock::platform::Platform for Local {}
    let builder = PageCache::builder(cache.into_device()).platform(Local(0.into()));
    sendable(&builder.build(&mut *memory).unwrap());")]
struct LocalPlatformShared;

#[doc = program!("compile_fail,E0277", "
    fn share<P: pageclock::policy::Policy + Send + Sync>(cache: &PageCache<(), P>) { sendable(cache) }")]
struct LocalReplacerShared;
