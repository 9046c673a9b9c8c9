//! Sizing and building a cache.

use core::ffi::{CStr, c_char, c_void};
use core::mem::MaybeUninit;
use core::{ptr, slice};

use pageclock::policy::{AnyPolicy, EClock};
use pageclock::{Builder, Layout, PageCache};

use crate::checked;
use crate::device::Callbacks;
use crate::platform::Hooks;
use crate::status::{
    PAGECLOCK_BAD_POINTER, PAGECLOCK_BAD_POLICY, PAGECLOCK_BAD_VALUE, PAGECLOCK_NO_MEMORY, Status,
    from_config_error, status,
};

/// The alignment of a cache's memory.
pub const PAGECLOCK_ALIGN: usize = 64;

const _: () = assert!(align_of::<Cache>() <= PAGECLOCK_ALIGN);

type Inner = PageCache<'static, Callbacks, AnyPolicy, Hooks>;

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
    /// A policy and its parameters, such as "clock" or "elru:lists=8". The default is "eclock".
    pub policy: *const c_char,
    /// Whether each change is written at once. Flushing still waits for `pageclock_sync`.
    pub write_through: bool,
    /// The store behind the cache.
    pub device: Callbacks,
    /// The system around it.
    pub platform: Hooks,
}

/// A builder, and the bytes that it needs with the `Cache` itself.
///
/// # Safety
///
/// The pointer and its `policy` are null, misaligned or valid.
unsafe fn plan(
    config: *const Config,
) -> Result<(Builder<Callbacks, AnyPolicy, Hooks>, usize), Status> {
    // SAFETY: the caller vouches for it.
    let config = unsafe { &*checked(config)? };
    let policy = if config.policy.is_null() {
        EClock::new().into()
    } else {
        // SAFETY: the caller vouches for it.
        let spec = unsafe { CStr::from_ptr(config.policy) }.to_str().ok();
        spec.and_then(|spec| AnyPolicy::parse(spec).ok()).ok_or(PAGECLOCK_BAD_POLICY)?
    };
    let page_size = if config.page_size == 0 { 4096 } else { config.page_size };
    let layout = Layout::new(config.frames).page_size(page_size).cpus(config.cpus.max(1));
    layout.check().map_err(from_config_error)?;
    let bytes = layout.bytes_for(&policy).saturating_add(size_of::<Cache>());
    let bytes = bytes.checked_next_multiple_of(PAGECLOCK_ALIGN).unwrap_or(usize::MAX);
    isize::try_from(bytes).map_err(|_| PAGECLOCK_BAD_VALUE)?;
    let builder = PageCache::builder(config.device).policy(policy).platform(config.platform);
    Ok((builder.layout(layout).write_through(config.write_through), bytes))
}

/// Stores how many bytes `pageclock_init` needs, pages included. That is a multiple of
/// `PAGECLOCK_ALIGN`. The callbacks are not looked at.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pageclock_memory_size(config: *const Config, bytes: *mut usize) -> Status {
    status(|| {
        // SAFETY: the caller vouches for both pointers.
        unsafe { checked(bytes)?.write(plan(config)?.1) };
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
    status(|| {
        // SAFETY: the caller vouches for both pointers.
        let ((builder, needed), Config { device, platform, .. }) = unsafe {
            checked(cache)?.write(ptr::null_mut());
            (plan(config)?, &*config)
        };
        let home = checked(memory.cast::<Cache>())?;
        let has_callbacks = device.size.is_some() && device.read.is_some() && platform.are_paired();
        if !has_callbacks || !home.addr().is_multiple_of(PAGECLOCK_ALIGN) {
            return Err(PAGECLOCK_BAD_POINTER);
        }
        if bytes < needed {
            return Err(PAGECLOCK_NO_MEMORY);
        }
        // SAFETY: the caller gives up `needed` bytes for the cache's life. They are aligned for the
        // `Cache` at their start, and the arena is the rest.
        unsafe {
            let rest = home.add(1).cast::<MaybeUninit<u8>>();
            let arena = slice::from_raw_parts_mut(rest, needed - size_of::<Cache>());
            (&raw mut (*home).inner).write(builder.build(arena).map_err(from_config_error)?);
            (&raw mut (*home).home).write(home.addr());
            cache.write(home);
        }
        Ok(())
    })
}
