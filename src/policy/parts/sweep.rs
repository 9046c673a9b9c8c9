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
        let (lap, mut left) = (ring.len(), ring.len().saturating_mul(usize::from(max) + 2));
        loop {
            left = left.checked_sub(1)?;
            let frame = self.rotate(ring);
            match frames.references(frame) {
                counter @ 1.. if left >= lap => frames.set_references(frame, counter - 1),
                _ if frames.claim(frame) => {
                    self.remove(ring, frame);
                    return Some(frame);
                }
                _ => {}
            }
        }
    }

    /// Turns `ring` as `sweep` does, up to the first frame that it would offer, which becomes the newest.
    #[inline]
    pub(crate) fn sweep_to_victim(
        &self,
        ring: &mut Ring,
        max: u8,
        frames: &mut impl Frames,
    ) -> Option<usize> {
        ring.front()?;
        let mut left = ring.len().saturating_mul(usize::from(max) + 1);
        loop {
            let frame = self.rotate(ring);
            match frames.references(frame) {
                counter @ 1.. if left != 0 => frames.set_references(frame, counter - 1),
                _ => return Some(frame),
            }
            left -= 1;
        }
    }
}
