//! Prints the most stack that each kind of call takes, and fails if any passes 2 KiB (rule 15).
//!
//! Run it optimised: `tests/run stack`.

mod mocks;

use std::collections::BTreeMap;
use std::hint::black_box;
use std::mem::MaybeUninit;
use std::process::ExitCode;

use pageclock::pager::{Mapping, Mappings, Region, Rights};
use pageclock::policy::{Adaptive, EClock, Elru, FifoSecondChance, GClock, Policy, WsClock};
use pageclock::{Builder, Hints, Layout, ObjectId, PageCache, PageId, Request};

use mocks::{Flaky, Hasty, PAGE, Tables, Ticking};

const LIMIT: usize = 2048;
const PAINTED: usize = 8 << 10;
const PAINT: u8 = 0xa5;
/// The calls of each exercise, and those of them before it gets a queue.
const STEPS: u64 = 24_000;
const STEPS_WITHOUT_QUEUE: u64 = 12_000;
const LAYOUT: Layout = Layout::new(128).page_size(PAGE).cpus(2);

/// The deepest that each kind of call has gone, in a cache and in a pager.
#[derive(Default)]
struct Depths(BTreeMap<&'static str, [usize; 2]>);

impl Depths {
    /// Paints the stack below the caller, runs `call`, and sees how much paint is gone.
    #[inline(never)]
    fn measure(&mut self, name: &'static str, column: usize, call: &mut dyn FnMut()) {
        #[inline(never)]
        fn paint() -> *const u8 {
            black_box(black_box(&mut [PAINT; PAINTED]).as_ptr())
        }
        let bottom = paint();
        call();
        // SAFETY: none that the language gives. It reads dead stack, as a kernel's check of its own does.
        let is_painted = |&offset: &usize| unsafe { bottom.add(offset).read_volatile() } == PAINT;
        let depth = PAINTED - (0..PAINTED).take_while(is_painted).count();
        let deepest = &mut self.0.entry(name).or_default()[column];
        *deepest = depth.max(*deepest);
    }
}

/// Runs of pages among stray ones, over enough objects that evictions must flush.
fn request(step: u64) -> Request {
    let object = if step.is_multiple_of(3) { step / 3 % 200 } else { 0 };
    let index = if step % 1000 < 500 { step / 3 } else { step * step % 211 };
    let hints = [Hints::empty(), Hints::SEQUENTIAL, Hints::USE_ONCE, Hints::NO_WAIT]
        [step as usize % 17 / 14 + step as usize / 9000];
    Request::new(PageId::new(ObjectId(object), index)).hints(hints)
}

/// Makes one call of some kind. Errors are part of the load.
fn call<P: Policy, M: Mappings + Sync>(
    cache: &'static PageCache<'static, Flaky, P, Ticking, M>,
    step: u64,
    depths: &mut Depths,
    column: usize,
) {
    if step == STEPS_WITHOUT_QUEUE {
        let memory = Box::leak(Box::new_uninit_slice(Layout::queue_bytes(Hasty::DEPTH)));
        cache.use_queue(&Hasty, memory).expect("the memory is enough");
    }
    let request = request(step);
    let PageId { object, index } = request.page;
    let (offset, bytes) = (index * PAGE as u64 + 7, &mut [1; 40 * PAGE]);
    let mut measure = |name, call: &mut dyn FnMut()| depths.measure(name, column, call);
    match step % 101 {
        0 => measure("read_at, write_at, truncate", &mut || {
            _ = cache.read_at(object, offset, bytes, request.hints)
        }),
        1 => measure("read_at, write_at, truncate", &mut || {
            _ = cache.write_at(object, offset, bytes, request.hints)
        }),
        2 => measure("read_at, write_at, truncate", &mut || _ = cache.truncate(object, offset)),
        3 => measure("sync, clean", &mut || _ = cache.sync(object)),
        4 => measure("sync, clean", &mut || _ = cache.clean(8)),
        5 => measure("invalidate, discard", &mut || _ = cache.invalidate(object, ..)),
        6 => measure("read, pin, will_need", &mut || _ = cache.will_need(object, index..)),
        7 => measure("read, pin, will_need", &mut || _ = cache.pin(request)),
        8 => measure("take_frame", &mut || {
            _ = cache.take_frame().map(|frame| cache.give_frame(frame))
        }),
        9 => measure("take_frame", &mut || {
            _ = cache.try_take_frame().map(|frame| cache.give_frame(frame))
        }),
        10 => measure("lookup", &mut || _ = cache.lookup(request)),
        11..50 => measure("write", &mut || _ = cache.write(request)),
        _ => measure("read, pin, will_need", &mut || _ = cache.read(request)),
    }
}

fn builder<P: Policy>(policy: P, seed: u64) -> Option<Builder<Flaky, P, Ticking>> {
    let builder = PageCache::builder(Flaky::default()).policy(policy).platform(Ticking::default());
    Some(builder.layout(LAYOUT).dirty_age(500).seed(seed))
}

fn exercise_cache<P: Policy + Default + 'static>(depths: &mut Depths, seed: u64) {
    let memory = Box::leak(Box::new_uninit_slice(LAYOUT.bytes::<P>()));
    let (mut parts, mut built) =
        (builder(P::default(), seed).zip(Some((Box::leak(Box::new_uninit()), memory))), None);
    depths.measure("build_in", 0, &mut || {
        built =
            parts.take().and_then(|(builder, (slot, memory))| builder.build_in(slot, memory).ok());
    });
    let cache = built.expect("the memory is enough");
    (0..STEPS).for_each(|step| call(cache, step, depths, 0));
}

fn exercise_pager<P: Policy + Default + 'static>(depths: &mut Depths, seed: u64) {
    let layout = LAYOUT.private_pages(2000).locked_pages(8);
    let memory: &mut [MaybeUninit<u8>] =
        Box::leak(Box::new_uninit_slice(layout.pager_bytes::<Tables, P>()));
    let builder = builder(P::default(), seed).map(|builder| builder.layout(layout));
    let (mut parts, mut built) = (builder.zip(Some((Box::leak(Box::new_uninit()), memory))), None);
    depths.measure("build_in", 1, &mut || {
        built = parts.take().and_then(|(builder, (slot, memory))| {
            builder.build_pager_in(slot, Tables, memory).ok()
        });
    });
    let pager = built.expect("the memory is enough");
    for step in 0..STEPS {
        let request = request(step + 1);
        let at =
            Mapping { space: request.page.object.0, address: request.page.index as usize * PAGE };
        depths.measure("fault", 1, &mut || {
            // SAFETY: each page has an address of its own, and no space is destroyed.
            let _ = unsafe { pager.fault(at, request, step % 4 == 0) };
        });
        let (addresses, first) = (0..300 * PAGE, PageId::new(ObjectId(0), 0));
        let (space, address) = (1000 + step % 3, at.address % addresses.end);
        let region = [Region::shared, Region::private][step as usize % 3 % 2](
            addresses.clone(),
            first,
            Rights::all(),
        );
        let region =
            if step % 3 == 2 { Region::anonymous(addresses, Rights::all()) } else { region };
        let region = region.fault_around(8).hints(request.hints);
        let access = if step % 5 < 2 { Rights::WRITE } else { Rights::READ };
        depths.measure("handle_fault", 1, &mut || {
            // SAFETY: each space has one region, and none is destroyed.
            let _ = unsafe { pager.handle_fault(space, &region, address, access) };
        });
        let mut measure =
            |call: &mut dyn FnMut()| depths.measure("protect, unmap, remap, page_out", 1, call);
        match step % 700 {
            0 => [0, space].into_iter().for_each(|space| measure(&mut || pager.unmap(space, ..))),
            200..203 => {
                // SAFETY: as above.
                let _pin = unsafe { pager.pin_mapped(space, &region, address, Rights::WRITE) };
                depths.measure("fork", 1, &mut || _ = pager.fork(space, 2000, ..));
            }
            210 => measure(&mut || _ = pager.remap(2000, 0..100 * PAGE, 1000 * PAGE)),
            220..223 => measure(&mut || _ = pager.page_out(space, ..)),
            223..226 => depths.measure("page_in", 1, &mut || _ = pager.page_in(space, &region)),
            640..660 => depths.measure("copy_in, copy_out", 1, &mut || {
                static BYTES: [u8; 2 * PAGE] = [1; 2 * PAGE];
                // SAFETY: as above.
                let _ = unsafe { pager.copy_out(space, &region, address, &BYTES) };
            }),
            660..680 => depths.measure("pin_mapped", 1, &mut || {
                // SAFETY: as above.
                let _ = unsafe { pager.pin_mapped(space, &region, address, access) };
            }),
            400 => measure(&mut || pager.protect(space, .., Rights::READ)),
            600..620 => depths.measure("read_mapped, write_mapped", 1, &mut || {
                // SAFETY: as above.
                let _ = unsafe { pager.write_mapped(space, &region, address) };
            }),
            620..640 => depths.measure("read_mapped, write_mapped", 1, &mut || {
                // SAFETY: as above.
                let _ = unsafe { pager.read_mapped(space, &region, address) };
            }),
            450 => measure(&mut || pager.unlock(space, ..)),
            500..503 => depths.measure("lock_region", 1, &mut || {
                // SAFETY: as above.
                let _ = unsafe { pager.lock_region(space, &region) };
            }),
            _ => {}
        }
        call(pager, step, depths, 1);
    }
}

fn main() -> ExitCode {
    let mut depths = Depths::default();
    for seed in 0..4 {
        // CLOCK runs GCLOCK's code.
        exercise_cache::<GClock>(&mut depths, seed);
        exercise_cache::<EClock>(&mut depths, seed);
        exercise_cache::<Elru>(&mut depths, seed);
        exercise_cache::<WsClock>(&mut depths, seed);
        exercise_cache::<FifoSecondChance>(&mut depths, seed);
        exercise_cache::<Adaptive>(&mut depths, seed);
        exercise_pager::<EClock>(&mut depths, seed);
        exercise_pager::<FifoSecondChance>(&mut depths, seed);
        exercise_pager::<Adaptive>(&mut depths, seed);
    }
    println!("{:32}{:>6}{:>6}", "bytes of stack", "cache", "pager");
    for (name, [cache, pager]) in &depths.0 {
        println!("{name:32}{cache:6}{pager:6}");
    }
    if depths.0.values().flatten().any(|&depth| depth > LIMIT) {
        eprintln!("A call takes more than {LIMIT} bytes.");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
