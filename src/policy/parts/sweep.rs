//! A ring of frames as a clock.

use crate::policy::Frames;
use crate::ring::{Links, Ring};

impl Links<'_> {
    /// Turns `ring` as a clock: lowers the counters, which are at most `max`, and evicts the first
    /// frame found at zero.
    #[inline]
    pub(crate) fn sweep(
        &mut self,
        ring: &mut Ring,
        max: u8,
        frames: &mut impl Frames,
    ) -> Option<usize> {
        // `max` laps empty every counter that is left alone. Hits may refill them as fast, so the
        // lap after that ignores them.
        for _ in 0..ring.len().saturating_mul(usize::from(max) + 1) {
            let frame = self.rotate(ring);
            match frames.references(frame) {
                0 if frames.claim(frame) => {
                    self.remove(ring, frame);
                    return Some(frame);
                }
                0 => {}
                counter => frames.set_references(frame, counter - 1),
            }
        }
        self.take_first(ring, |frame| frames.claim(frame))
    }
}
