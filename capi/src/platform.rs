//! The caller's interrupts and scheduler.

use core::ffi::c_void;

use pageclock::platform::Platform;

/// Interrupts, sleeping and the CPU's number. Each may be null: the cache then masks nothing, and
/// waits by spinning. `mask` comes with `unmask`, and `wait` with `wake`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Hooks {
    /// Passed to each callback.
    pub context: *mut c_void,
    /// Masks interrupts or preemption while the cache holds its spin lock, so that the holder keeps running.
    pub mask: Option<unsafe extern "C" fn(context: *mut c_void) -> usize>,
    /// Undoes `mask`, and is given what that returned.
    pub unmask: Option<unsafe extern "C" fn(context: *mut c_void, saved: usize)>,
    /// Yields, or sleeps briefly, so that other threads can release their guards. That wakes nobody.
    pub pause: Option<unsafe extern "C" fn(context: *mut c_void)>,
    /// Sleeps until `wake(channel)`, unless `is_over(argument)`, which it must ask under the lock
    /// that `wake` takes. Returning early is allowed.
    pub wait: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            channel: usize,
            is_over: unsafe extern "C" fn(argument: *const c_void) -> bool,
            argument: *const c_void,
        ),
    >,
    /// Wakes all who wait on `channel`. Waking others too is allowed.
    pub wake: Option<unsafe extern "C" fn(context: *mut c_void, channel: usize)>,
    /// The current CPU's number. It is only a hint, which keeps CPUs off each other's cache lines.
    pub cpu: Option<unsafe extern "C" fn(context: *mut c_void) -> usize>,
}

impl Hooks {
    pub(crate) fn are_paired(&self) -> bool {
        self.mask.is_some() == self.unmask.is_some() && self.wait.is_some() == self.wake.is_some()
    }
}

/// All of the platform's callbacks.
pub(crate) struct Host {
    pub hooks: Hooks,
    pub now: Option<unsafe extern "C" fn(*mut c_void) -> u64>,
}

// SAFETY: the header asks for callbacks that any CPU may call.
unsafe impl Sync for Host {}

impl Platform for Host {
    fn critical<R>(&self, section: impl FnOnce() -> R) -> R {
        // SAFETY: the caller of `pageclock_init` vouched for the callback and its context.
        let saved = self.hooks.mask.map_or(0, |mask| unsafe { mask(self.hooks.context) });
        let result = section();
        if let Some(unmask) = self.hooks.unmask {
            // SAFETY: as above.
            unsafe { unmask(self.hooks.context, saved) };
        }
        result
    }

    fn pause(&self, attempt: u32) {
        match self.hooks.pause {
            // SAFETY: as in `critical`.
            Some(pause) => unsafe { pause(self.hooks.context) },
            None => self.relax(attempt),
        }
    }

    fn wait(&self, channel: usize, is_over: impl Fn() -> bool) {
        unsafe extern "C" fn ask(argument: *const c_void) -> bool {
            // SAFETY: it is the reference below, which lives until `wait` returns.
            unsafe { (*argument.cast::<&dyn Fn() -> bool>())() }
        }
        let is_over: &dyn Fn() -> bool = &is_over;
        while !is_over() {
            match self.hooks.wait {
                // SAFETY: as in `critical`.
                Some(wait) => unsafe {
                    wait(self.hooks.context, channel, ask, (&raw const is_over).cast())
                },
                None => self.pause(0),
            }
        }
    }

    fn wake(&self, channel: usize) {
        if let Some(wake) = self.hooks.wake {
            // SAFETY: as in `critical`.
            unsafe { wake(self.hooks.context, channel) };
        }
    }

    fn cpu(&self) -> usize {
        // SAFETY: as in `critical`.
        self.hooks.cpu.map_or(0, |cpu| unsafe { cpu(self.hooks.context) })
    }

    fn now(&self) -> Option<u64> {
        // SAFETY: as in `critical`.
        self.now.map(|now| unsafe { now(self.hooks.context) })
    }
}
