//! What the cache asks of its platform.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use pageclock::PageCache;
use pageclock::platform::Platform;
use pageclock::policy::Lru;

use crate::support::*;

#[derive(Default)]
struct Dials {
    cpu: AtomicUsize,
    relaxations: AtomicUsize,
}

impl Platform for &Dials {
    fn relax(&self, _: u32) {
        self.relaxations.fetch_add(1, Relaxed);
        std::thread::yield_now();
    }

    fn cpu(&self) -> usize {
        self.cpu.load(Relaxed)
    }
}

fn cache(dials: &'static Dials) -> &'static PageCache<'static, Disk, Lru, &'static Dials> {
    let builder = PageCache::builder(Disk::new()).policy(Lru::new()).platform(dials);
    leak(builder.layout(layout(2)).build(memory(1 << 14)).unwrap())
}

#[test]
fn each_cpu_keeps_its_hits_on_its_own_lines() {
    let dials = leak(Dials::default());
    let cache = cache(dials);
    drop(cache.read(page(0)));
    // One buffer holds 60.
    for cpu in 0..2 {
        dials.cpu.store(cpu, Relaxed);
        (0..50).for_each(|_| drop(cache.lookup(page(0))));
    }
    assert_eq!((cache.stats().hits, cache.stats().dropped_hits), (100, 0));
}

#[test]
fn a_miss_that_finds_the_lock_taken_lets_its_holder_run() {
    let (dials, gate) = (leak(Dials::default()), leak(Gate::default()));
    let cache = cache(dials);
    let (holder, held) = gate.stop(move || cache.with_replacer(|_| gate.pass()));
    let miss = spawn(move || cache.read(page(0)).is_ok());
    until(|| dials.relaxations.load(Relaxed) > 0);
    drop(held);
    assert_eq!((holder.join(), miss.join()), ((), true));
}
