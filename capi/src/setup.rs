//! Sizing and building a cache.

use core::ffi::{CStr, c_char, c_void};
use core::mem::MaybeUninit;
use core::{ptr, slice};

use pageclock::{Builder, ConfigError, Layout, PageCache};

use crate::cache::{Cache, Calls, Home, Memory, Plain};
use crate::checked;
use crate::device::{Callbacks, Store};
use crate::options::Options;
use crate::platform::{Hooks, Host};
use crate::policy::Chosen;
use crate::status::{
    PAGECLOCK_BAD_POINTER, PAGECLOCK_BAD_POLICY, PAGECLOCK_BAD_VALUE, PAGECLOCK_NO_MEMORY, Status,
    from_config_error, status,
};

/// The alignment of a cache's memory.
pub const PAGECLOCK_ALIGN: usize = 64;

/// A plain cache, or a pager.
pub(crate) trait Kind {
    const IS_PAGER: bool;

    /// The bytes that it needs beside its `Home`, unless it cannot have pages of this size.
    fn arena_bytes(layout: &Layout, page_size: usize, policy: &Chosen) -> Option<usize>;
}

impl Kind for Plain {
    const IS_PAGER: bool = false;

    fn arena_bytes(layout: &Layout, _: usize, policy: &Chosen) -> Option<usize> {
        Some(layout.bytes_for(policy))
    }
}

/// The choices for a cache. Start from zeros, which select the defaults. It is copied.
#[repr(C)]
pub struct Config {
    /// Required. How many pages the cache holds, up to 268435456.
    pub frames: usize,
    /// A power of two from 512. The default is 4096.
    pub page_size: usize,
    /// The CPUs that get cache lines of their own, up to 1024. The default is 1.
    pub cpus: usize,
    /// A policy and its parameters, such as "clock" or "elru:lists=8". The default is "eclock",
    /// or in a library built without it, one that it has.
    pub policy: *const c_char,
    /// Whether each change is written at once. That is before a copy or a truncation returns, or as an
    /// exclusive guard is released, whose error the next sync returns. Flushing, and writes through
    /// mappings, still wait for `pageclock_sync`. A page that is held back is not written.
    pub write_through: bool,
    /// The store behind the cache.
    pub device: Callbacks,
    /// The system around it.
    pub platform: Hooks,
}

/// The policy, the layout, and the bytes that they need with the `Home`.
///
/// # Safety
///
/// The configuration's `policy` is null or a string.
#[inline(never)]
unsafe fn plan<K: Kind>(
    config: &Config,
    options: &Options,
) -> Result<(Chosen, Layout, usize), Status> {
    const { assert!(align_of::<Home<K>>() <= PAGECLOCK_ALIGN) };
    let policy = if config.policy.is_null() {
        Chosen::DEFAULT
    } else {
        // SAFETY: the caller vouches for it.
        Chosen::parse(unsafe { CStr::from_ptr(config.policy) }.to_bytes())
            .ok_or(PAGECLOCK_BAD_POLICY)?
    };
    let page_size = if config.page_size == 0 { 4096 } else { config.page_size };
    let mut layout = Layout::new(config.frames)
        .page_size(page_size)
        .cpus(config.cpus.max(1))
        .disks(options.disks)
        .private_words(options.private_words)
        .spare_frames(options.spare_frames)
        .private_pages(options.private_pages)
        .locked_pages(options.locked_pages);
    if options.mappings_per_frame != 0 {
        layout = layout.mappings_per_frame(options.mappings_per_frame);
    }
    layout.check().map_err(from_config_error)?;
    let bytes = K::arena_bytes(&layout, page_size, &policy).ok_or(PAGECLOCK_BAD_VALUE)?;
    let bytes = bytes.saturating_add(size_of::<Home<K>>());
    let bytes = bytes.checked_next_multiple_of(PAGECLOCK_ALIGN).unwrap_or(usize::MAX);
    isize::try_from(bytes).map_err(|_| PAGECLOCK_BAD_VALUE)?;
    Ok((policy, layout, bytes))
}

/// Checks all that it is given, and says how many bytes the cache needs and how many disks it has. This and
/// `builder` are functions of their own, so that their copies leave the stack before the cache is built.
///
/// # Safety
///
/// The pointers are null, misaligned or valid.
#[inline(never)]
unsafe fn check<K: Kind>(
    config: *const Config,
    options: *const Options,
) -> Result<(usize, usize), Status> {
    // SAFETY: the caller vouches for them.
    let (config, options) = unsafe { (&*checked(config)?, Options::read(options)?) };
    // SAFETY: and for the policy's name.
    let (_, _, bytes) = unsafe { plan::<K>(config, &options) }?;
    let Config { device, platform, .. } = config;
    let has_callbacks = device.size.is_some()
        && device.read.is_some()
        && platform.are_paired()
        && options.has_callbacks();
    if has_callbacks { Ok((bytes, options.disks)) } else { Err(PAGECLOCK_BAD_POINTER) }
}

/// # Safety
///
/// `check` has passed them.
#[inline(never)]
unsafe fn builder<K: Kind>(
    config: &Config,
    options: *const Options,
) -> Builder<Store, Chosen, Host> {
    // SAFETY: the caller vouches for them.
    let Ok(options) = (unsafe { Options::read(options) }) else { unreachable!() };
    // SAFETY: as above.
    let Ok((policy, layout, _)) = (unsafe { plan::<K>(config, &options) }) else { unreachable!() };
    let Options { now, dirty_age, dirty_limit, seed, .. } = options;
    let store = Store {
        callbacks: config.device,
        disk_of: options.disk_of,
        flush_disk: options.flush_disk,
        max_transfer_of: options.max_transfer_of,
        #[cfg(feature = "pager")]
        is_in_memory: options.is_in_memory,
        #[cfg(feature = "pager")]
        free_swap: options.free_swap,
    };
    let mut builder = PageCache::builder(store)
        .policy(policy)
        .platform(Host { hooks: config.platform, now })
        .layout(layout)
        .write_through(config.write_through);
    if dirty_age != 0 {
        builder = builder.dirty_age(dirty_age);
    }
    if dirty_limit != 0 {
        builder = builder.dirty_limit(dirty_limit.try_into().unwrap_or(u8::MAX));
    }
    if seed != 0 { builder.seed(seed) } else { builder }
}

/// # Safety
///
/// The pointers are null, misaligned or valid.
pub(crate) unsafe fn memory_size<K: Kind>(
    config: *const Config,
    options: *const Options,
    bytes: *mut usize,
) -> Status {
    // SAFETY: the caller vouches for them.
    status(|| unsafe {
        checked(bytes)?.write(plan::<K>(&*checked(config)?, &Options::read(options)?)?.2);
        Ok(())
    })
}

/// Checks everything, and has `build` make a `K`. `extra` is whatever else that needs, if it was sound.
///
/// # Safety
///
/// The pointers are null, misaligned or valid, and the caller gives up the memory.
#[inline(always)]
pub(crate) unsafe fn init<K: Kind + 'static, X, C: Calls + 'static>(
    config: *const Config,
    options: *const Options,
    extra: Option<X>,
    (memory, bytes): (*mut c_void, usize),
    cache: *mut *mut Cache,
    build: impl FnOnce(
        Builder<Store, Chosen, Host>,
        X,
        &'static mut MaybeUninit<K>,
        Memory,
    ) -> Result<&'static C, ConfigError>,
) -> Status {
    status(|| {
        // SAFETY: the caller vouches for the pointers.
        let (needed, disks) = unsafe {
            checked(cache)?.write(ptr::null_mut());
            check::<K>(config, options)?
        };
        let (home, extra) =
            (checked(memory.cast::<Home<K>>())?, extra.ok_or(PAGECLOCK_BAD_POINTER)?);
        if !home.addr().is_multiple_of(PAGECLOCK_ALIGN) {
            return Err(PAGECLOCK_BAD_POINTER);
        }
        if bytes < needed {
            return Err(PAGECLOCK_NO_MEMORY);
        }
        // SAFETY: the caller gives up that many bytes for the cache's life. They are aligned for the
        // `Home` at their start, and the arena is the rest.
        unsafe {
            // The memory may have held a cache, which a failure from here on leaves in ruins.
            Cache::forget(home.cast());
            let rest = home.add(1).cast::<MaybeUninit<u8>>();
            let arena = slice::from_raw_parts_mut(rest, needed - size_of::<Home<K>>());
            let slot = &mut *(&raw mut (*home).inner).cast::<MaybeUninit<K>>();
            let calls = build(builder::<K>(&*config, options), extra, slot, arena)
                .map_err(from_config_error)?;
            Cache::publish(home.cast(), calls, K::IS_PAGER, disks);
            cache.write(home.cast());
        }
        Ok(())
    })
}

/// Stores how many bytes `pageclock_init` needs, pages included. That is a multiple of
/// `PAGECLOCK_ALIGN`. The callbacks are not looked at.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_memory_size(config: *const Config, bytes: *mut usize) -> Status {
    // SAFETY: the caller vouches for both pointers.
    unsafe { pageclock_memory_size_with(config, Options::NONE, bytes) }
}

/// `pageclock_memory_size`, for `pageclock_init_with`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_memory_size_with(
    config: *const Config,
    options: *const Options,
    bytes: *mut usize,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe { memory_size::<Plain>(config, options, bytes) }
}

/// Builds a cache in `memory`, which is aligned to `PAGECLOCK_ALIGN` and need not be zeroed.
/// On failure `*cache` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_init(
    config: *const Config,
    memory: *mut c_void,
    bytes: usize,
    cache: *mut *mut Cache,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe { pageclock_init_with(config, Options::NONE, memory, bytes, cache) }
}

/// `pageclock_init`, with more choices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_init_with(
    config: *const Config,
    options: *const Options,
    memory: *mut c_void,
    bytes: usize,
    cache: *mut *mut Cache,
) -> Status {
    // SAFETY: the caller vouches for the pointers.
    unsafe {
        init::<Plain, _, _>(
            config,
            options,
            Some(()),
            (memory, bytes),
            cache,
            |builder, (), slot, arena| builder.build_in(slot, arena).map(|cache| &*cache),
        )
    }
}
