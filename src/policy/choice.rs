//! Choosing among policies at run time, without an allocator or a trait object.

/// Declares an enum of the policies named and an enum of their replacers, and forwards every call.
/// It is exported for the C library, and is no promise.
#[doc(hidden)]
#[macro_export]
macro_rules! choice {
    (
        $(#[doc = $doc:literal])*
        pub enum $policies:ident, $replacers:ident {$(
            $(#[doc = $summary:literal])? $(#[cfg($is_in:meta)])? $policy:ident,
        )*}
    ) => {
        $(#[doc = $doc])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[non_exhaustive]
        pub enum $policies {$(
            $(#[doc = $summary])?
            $(#[cfg($is_in)])?
            $policy($crate::policy::$policy),
        )*}

        #[allow(clippy::large_enum_variant, reason = "there is no allocator to box with")]
        pub enum $replacers<'m> {$(
            $(#[cfg($is_in)])?
            $policy(<$crate::policy::$policy as $crate::policy::Policy>::Replacer<'m>),
        )*}

        const _: () = {
            use ::core::mem::MaybeUninit;

            use $crate::policy::{Frames, Policy, Replacer, Tracking};
            use $crate::{Arena, ConfigError, Footprint, PageId, Request};

            type Started<'m> = Result<$replacers<'m>, ConfigError>;

            macro_rules! forward {
                ($value:expr, $method:ident $arguments:tt) => {
                    match $value {$($(#[cfg($is_in)])? Self::$policy(inner) => inner.$method $arguments,)*}
                };
            }

            impl Policy for $policies {
                type Replacer<'m> = $replacers<'m>;

                const FOOTPRINT: Footprint =
                    Footprint::ZERO$(.max($crate::policy::$policy::FOOTPRINT))*;

                fn footprint(&self) -> Footprint {
                    forward!(self, footprint())
                }

                fn start<'m>(&self, frames: usize, arena: &mut Arena<'m>) -> Started<'m> {
                    match self {$(
                        $(#[cfg($is_in)])?
                        Self::$policy(policy) => policy.start(frames, arena).map($replacers::$policy),
                    )*}
                }

                fn start_in<'s, 'm>(
                    &self,
                    slot: &'s mut MaybeUninit<Started<'m>>,
                    frames: usize,
                    arena: &mut Arena<'m>,
                ) -> &'s mut Started<'m> {
                    // A function each, or the stack would hold every replacer at once.
                    #[inline(never)]
                    fn start_in<'s, 'm, P: Policy>(
                        policy: &P,
                        slot: &'s mut MaybeUninit<Started<'m>>,
                        frames: usize,
                        arena: &mut Arena<'m>,
                        wrap: impl Fn(P::Replacer<'m>) -> $replacers<'m>,
                    ) -> &'s mut Started<'m> {
                        match policy.start(frames, arena) {
                            Ok(replacer) => slot.write(Ok(wrap(replacer))),
                            Err(error) => slot.write(Err(error)),
                        }
                    }
                    match self {$(
                        $(#[cfg($is_in)])?
                        Self::$policy(policy) => start_in(policy, slot, frames, arena, $replacers::$policy),
                    )*}
                }
            }

            impl Replacer for $replacers<'_> {
                fn tracking(&self) -> Tracking {
                    forward!(self, tracking())
                }

                fn admit(&mut self, frame: usize, request: &Request, frames: &mut impl Frames) {
                    forward!(self, admit(frame, request, frames))
                }

                fn touch(&mut self, frame: usize, priority: u8, frames: &mut impl Frames) {
                    forward!(self, touch(frame, priority, frames))
                }

                fn evict(
                    &mut self,
                    incoming: Option<PageId>,
                    frames: &mut impl Frames,
                ) -> Option<usize> {
                    forward!(self, evict(incoming, frames))
                }

                fn remove(&mut self, frame: usize) {
                    forward!(self, remove(frame))
                }

                fn resize(&mut self, capacity: usize) {
                    forward!(self, resize(capacity))
                }

                fn waiting_room(&self) -> usize {
                    forward!(self, waiting_room())
                }

                fn hand(&self) -> Option<usize> {
                    forward!(self, hand())
                }

                #[inline]
                fn gauges(&self, report: &mut dyn FnMut(&'static str, f64)) {
                    forward!(self, gauges(report))
                }
            }
        };
    };
}
