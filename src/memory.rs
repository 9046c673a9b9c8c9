//! The caller's memory: measuring it, and dividing it into typed tables.

use core::mem::{self, MaybeUninit};
use core::ptr::NonNull;
use core::slice;

use crate::ConfigError;

/// An amount of memory that grows in step with the number of frames.
///
/// Its sums saturate, so one that is too large is refused when the cache is built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Footprint {
    per_frame: usize,
    fixed: usize,
}

impl Footprint {
    /// No memory.
    pub const ZERO: Self = Self::new(0, 0);

    /// `per_frame` bytes for each frame, and `fixed` bytes once.
    pub const fn new(per_frame: usize, fixed: usize) -> Self {
        Self { per_frame, fixed }
    }

    /// What [`Arena::slice`] takes for one `T` a frame.
    pub const fn slice<T>() -> Self {
        Self::new(size_of::<T>(), align_of::<T>() - 1)
    }

    /// What [`Arena::slice`] takes for `len` of `T`, whatever the number of frames.
    pub const fn array<T>(len: usize) -> Self {
        Self::new(0, Self::slice::<T>().bytes(len))
    }

    /// Both amounts together.
    #[must_use]
    pub const fn plus(self, other: Self) -> Self {
        Self::new(
            self.per_frame.saturating_add(other.per_frame),
            self.fixed.saturating_add(other.fixed),
        )
    }

    /// This amount, `count` times over.
    #[must_use]
    pub const fn times(self, count: usize) -> Self {
        Self::new(self.per_frame.saturating_mul(count), self.fixed.saturating_mul(count))
    }

    /// Enough for either amount.
    #[must_use]
    pub const fn max(self, other: Self) -> Self {
        const fn larger(a: usize, b: usize) -> usize {
            if a > b { a } else { b }
        }
        Self::new(larger(self.per_frame, other.per_frame), larger(self.fixed, other.fixed))
    }

    /// The bytes that each further frame adds.
    pub const fn per_frame(self) -> usize {
        self.per_frame
    }

    /// The bytes for `frames` frames.
    pub const fn bytes(self, frames: usize) -> usize {
        self.per_frame.saturating_mul(frames).saturating_add(self.fixed)
    }
}

/// Memory that is handed out front to back and never taken back.
///
/// It is made from `&mut [MaybeUninit<u8>]`, `&'static mut [u8]`, or an array of either. Plain
/// bytes must be `'static` because they cannot be read again: the tables leave padding in them.
#[derive(Debug)]
pub struct Arena<'m> {
    rest: &'m mut [MaybeUninit<u8>],
    seed: u64,
}

impl<'m> Arena<'m> {
    /// Keys the hash tables that are built from here on. By default the memory's address does.
    pub(crate) fn set_seed(&mut self, seed: u64) {
        self.seed = seed;
    }

    pub(crate) fn seed(&self) -> u64 {
        self.seed
    }

    /// The bytes not yet handed out.
    pub(crate) fn remaining(&self) -> usize {
        self.rest.len()
    }

    /// Where the next of them is.
    pub(crate) fn address(&self) -> usize {
        self.rest.as_ptr().addr()
    }

    /// The bytes before the next multiple of `align`, a power of two.
    pub(crate) fn padding(&self, align: usize) -> usize {
        self.address().wrapping_neg() & (align - 1)
    }

    /// Takes `len` bytes that start at a multiple of `align`, a power of two.
    fn bytes(
        &mut self,
        len: usize,
        align: usize,
    ) -> Result<&'m mut [MaybeUninit<u8>], ConfigError> {
        let padding = self.padding(align);
        let (needed, given) = (len.saturating_add(padding), self.rest.len());
        if needed > given {
            return Err(ConfigError::Memory { needed, given });
        }
        let (taken, rest) = mem::take(&mut self.rest).split_at_mut(needed);
        self.rest = rest;
        Ok(&mut taken[padding..])
    }

    /// Takes a table of `len` values, made by `init` from their positions. They are never dropped.
    pub fn slice<T>(
        &mut self,
        len: usize,
        mut init: impl FnMut(usize) -> T,
    ) -> Result<&'m mut [T], ConfigError> {
        let slots = self.slots(len)?;
        slots.iter_mut().enumerate().for_each(|(position, slot)| _ = slot.write(init(position)));
        // SAFETY: every element was just written.
        Ok(unsafe { slice::from_raw_parts_mut(slots.as_mut_ptr().cast(), len) })
    }

    /// [`slice`](Self::slice), for a table of the cache's own. The layout has been checked against the memory,
    /// and the policy, which may take more than it said, comes last. So there is room.
    pub(crate) fn table<T>(&mut self, len: usize, mut init: impl FnMut(usize) -> T) -> &'m mut [T] {
        let first = self.measured(size_of::<T>() * len, align_of::<T>()).cast::<T>();
        // SAFETY: the memory is aligned for `T`, has room for `len` of them, and is ours for all of `'m`.
        unsafe {
            (0..len).for_each(|position| first.add(position).write(init(position)));
            slice::from_raw_parts_mut(first.as_ptr(), len)
        }
    }

    /// [`table`](Self::table), for one value.
    pub(crate) fn keep<T>(&mut self, value: T) -> &'m mut T {
        let mut value = Some(value);
        &mut self.table(1, |_| value.take().unwrap_or_else(|| unreachable!()))[0]
    }

    /// [`bytes`](Self::bytes), for the same.
    pub(crate) fn measured(&mut self, len: usize, align: usize) -> NonNull<u8> {
        NonNull::from(self.bytes(len, align).unwrap_or_else(|_| unreachable!())).cast()
    }

    fn slots<T>(&mut self, len: usize) -> Result<&'m mut [MaybeUninit<T>], ConfigError> {
        let bytes = self.bytes(size_of::<T>().saturating_mul(len), align_of::<T>())?;
        // SAFETY: `bytes` is aligned for `T`, has room for `len` of them, and is ours for all of `'m`.
        Ok(unsafe { slice::from_raw_parts_mut(bytes.as_mut_ptr().cast(), len) })
    }

    /// Like [`slice`](Self::slice), for values that take memory of their own or can fail.
    pub(crate) fn try_slice<T>(
        &mut self,
        len: usize,
        mut init: impl FnMut(usize, &mut Self) -> Result<T, ConfigError>,
    ) -> Result<&'m mut [T], ConfigError> {
        let slots = self.slots(len)?;
        for (position, slot) in slots.iter_mut().enumerate() {
            slot.write(init(position, self)?);
        }
        // SAFETY: every element was just written.
        Ok(unsafe { slice::from_raw_parts_mut(slots.as_mut_ptr().cast(), len) })
    }
}

/// Initialises a struct field by field where it is to stay, so that it is never on the stack.
///
/// It is `init_in_place!(slot => Type { fields })`, where `slot` is a `&mut MaybeUninit` of that type,
/// and gives the struct. A field is `name: value`, or `name(inner): block` to initialise it in place
/// too, where the block gives what `inner` then holds. An early return leaks the fields written so far.
macro_rules! init_in_place {
    ($slot:expr => $type:ident {$($field:ident $(($inner:ident))?: $value:expr,)*}) => {{
        let slot: &mut core::mem::MaybeUninit<_> = $slot;
        let this = slot.as_mut_ptr();
        // This compiles only if every field is named.
        let _ = || {
            // SAFETY: it never runs.
            let $type {$($field: _,)*} = unsafe { &*this };
        };
        $(
            // SAFETY: the field lies in the slot, which is ours.
            let field = unsafe { $crate::memory::uninit(&raw mut (*this).$field) };
            init_in_place!(@field field $($inner)?: $value);
        )*
        // SAFETY: every field has been initialised.
        unsafe { slot.assume_init_mut() }
    }};
    (@field $field:ident: $value:expr) => {
        $field.write($value)
    };
    (@field $field:ident $inner:ident: $value:expr) => {{
        let (address, $inner) = ($field.as_ptr(), $field);
        assert!(core::ptr::eq(address, $value));
    }};
}
pub(crate) use init_in_place;

/// # Safety
///
/// The place is valid, and not otherwise used, for `'a`.
pub(crate) unsafe fn uninit<'a, T>(place: *mut T) -> &'a mut MaybeUninit<T> {
    // SAFETY: the layouts are equal, and the caller vouches for the place.
    unsafe { &mut *place.cast() }
}

impl<'m> From<&'m mut [MaybeUninit<u8>]> for Arena<'m> {
    fn from(rest: &'m mut [MaybeUninit<u8>]) -> Self {
        Self { seed: rest.as_ptr().addr() as u64, rest }
    }
}

impl<'m, const N: usize> From<&'m mut [MaybeUninit<u8>; N]> for Arena<'m> {
    fn from(rest: &'m mut [MaybeUninit<u8>; N]) -> Self {
        Self::from(rest.as_mut_slice())
    }
}

impl From<&'static mut [u8]> for Arena<'_> {
    fn from(bytes: &'static mut [u8]) -> Self {
        // SAFETY: the layouts are equal, and the borrow never ends, so nobody can read these bytes
        // as `u8` after they have been made uninitialised.
        let rest: &mut [MaybeUninit<u8>] =
            unsafe { slice::from_raw_parts_mut(bytes.as_mut_ptr().cast(), bytes.len()) };
        Self::from(rest)
    }
}

impl<const N: usize> From<&'static mut [u8; N]> for Arena<'_> {
    fn from(bytes: &'static mut [u8; N]) -> Self {
        Self::from(&mut bytes[..])
    }
}
