//! Sizing and building a cache.

use core::ffi::{CStr, c_char, c_void};
use core::mem::MaybeUninit;
use core::{ptr, slice};

use pageclock::{Builder, Layout, PageCache};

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

const _: () = assert!(align_of::<Cache>() <= PAGECLOCK_ALIGN);

type Inner = PageCache<'static, Store, Chosen, Host>;

/// A cache. It lives at the start of its memory, which must not move.
pub struct Cache {
    /// Its own address, to tell it from memory that is not, or no longer, a cache.
    home: usize,
    inner: Inner,
}

impl Cache {
    /// # Safety
    ///
    /// The pointer is null, misaligned or readable. If it is a cache, that outlives the reference.
    pub(crate) unsafe fn open(cache: *const Self) -> Result<&'static Inner, Status> {
        let cache = checked(cache)?;
        // SAFETY: it is readable, and only `pageclock_init` writes that address there.
        unsafe {
            if (*cache).home == cache.addr() {
                Ok(&(*cache).inner)
            } else {
                Err(PAGECLOCK_BAD_POINTER)
            }
        }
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
    /// Whether each change is written at once. Flushing still waits for `pageclock_sync`.
    pub write_through: bool,
    /// The store behind the cache.
    pub device: Callbacks,
    /// The system around it.
    pub platform: Hooks,
}

/// The policy, the layout, and the bytes that they need with the `Cache` itself.
///
/// # Safety
///
/// The configuration's `policy` is null or a string.
#[inline(never)]
unsafe fn plan(config: &Config, options: &Options) -> Result<(Chosen, Layout, usize), Status> {
    let policy = if config.policy.is_null() {
        Chosen::DEFAULT
    } else {
        // SAFETY: the caller vouches for it.
        Chosen::parse(unsafe { CStr::from_ptr(config.policy) }.to_bytes())
            .ok_or(PAGECLOCK_BAD_POLICY)?
    };
    let layout = Layout::new(config.frames)
        .page_size(if config.page_size == 0 { 4096 } else { config.page_size })
        .cpus(config.cpus.max(1))
        .disks(options.disks)
        .private_words(options.private_words);
    layout.check().map_err(from_config_error)?;
    let bytes = layout.bytes_for(&policy).saturating_add(size_of::<Cache>());
    let bytes = bytes.checked_next_multiple_of(PAGECLOCK_ALIGN).unwrap_or(usize::MAX);
    isize::try_from(bytes).map_err(|_| PAGECLOCK_BAD_VALUE)?;
    Ok((policy, layout, bytes))
}

/// Its own function, so that the copies of the builder leave the stack before the cache is built.
#[inline(never)]
fn builder(
    config: &Config,
    options: &Options,
    policy: &Chosen,
    layout: &Layout,
) -> Builder<Store, Chosen, Host> {
    let Options { disk_of, flush_disk, now, dirty_age, dirty_limit, seed, .. } = *options;
    let mut builder = PageCache::builder(Store { callbacks: config.device, disk_of, flush_disk })
        .policy(*policy)
        .platform(Host { hooks: config.platform, now })
        .layout(*layout)
        .write_through(config.write_through);
    if dirty_age != 0 {
        builder = builder.dirty_age(dirty_age);
    }
    if dirty_limit != 0 {
        builder = builder.dirty_limit(dirty_limit.try_into().unwrap_or(u8::MAX));
    }
    if seed != 0 { builder.seed(seed) } else { builder }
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
    status(|| unsafe {
        checked(bytes)?.write(plan(&*checked(config)?, Options::open(options)?)?.2);
        Ok(())
    })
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
    status(|| {
        // SAFETY: the caller vouches for the pointers.
        let (config, options) = unsafe {
            checked(cache)?.write(ptr::null_mut());
            (&*checked(config)?, Options::open(options)?)
        };
        // SAFETY: and for the policy's name.
        let plan = unsafe { plan(config, options) };
        let &(ref policy, ref layout, needed) = plan.as_ref().map_err(|&refusal| refusal)?;
        let home = checked(memory.cast::<Cache>())?;
        let Config { device, platform, .. } = config;
        let has_callbacks = device.size.is_some()
            && device.read.is_some()
            && platform.are_paired()
            && options.has_callbacks();
        if !has_callbacks || !home.addr().is_multiple_of(PAGECLOCK_ALIGN) {
            return Err(PAGECLOCK_BAD_POINTER);
        }
        if bytes < needed {
            return Err(PAGECLOCK_NO_MEMORY);
        }
        // SAFETY: the caller gives up `needed` bytes for the cache's life. They are aligned for the
        // `Cache` at their start, and the arena is the rest.
        unsafe {
            // The memory may have held a cache, which a failure from here on leaves in ruins.
            (&raw mut (*home).home).write(0);
            let rest = home.add(1).cast::<MaybeUninit<u8>>();
            let arena = slice::from_raw_parts_mut(rest, needed - size_of::<Cache>());
            let slot = &mut *(&raw mut (*home).inner).cast::<MaybeUninit<Inner>>();
            builder(config, options, policy, layout)
                .build_in(slot, arena)
                .map_err(from_config_error)?;
            (&raw mut (*home).home).write(home.addr());
            cache.write(home);
        }
        Ok(())
    })
}
