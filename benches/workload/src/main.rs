//! `pageclock-workload POLICY FRAMES` warms a cache without data, makes more requests inside
//! `counted`, and prints their number and their hits. With no arguments it lists the policies.

use std::error::Error;
use std::process::ExitCode;

use pageclock::policy::{AnyPolicy, VirtualCache};
use pageclock::{Arena, ObjectId, PageId};

/// Enough to fill the cache and the histories.
const WARM_UP_PER_FRAME: usize = 5;
/// Work that is put off, such as a lap of a hand, must fall within the count.
const COUNTED: usize = 200_000;

type Cache<'m> = VirtualCache<'m, AnyPolicy>;

/// The pages scale with the cache, so that the hit ratio stays about the same at every size.
fn page(time: u64, frames: u64) -> PageId {
    // SplitMix64's mixer.
    let random = time.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let random = (random ^ random >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let random = (random ^ random >> 27).wrapping_mul(0x94d0_49bb_1331_11eb) >> 32;
    match time % 8 {
        // A hot set, a warm one that does not fit, and a scan.
        0..5 => PageId::new(ObjectId(0), random % frames.div_ceil(4)),
        5..7 => PageId::new(ObjectId(1), random % (2 * frames)),
        _ => PageId::new(ObjectId(2), time / 8),
    }
}

#[inline(never)]
fn counted(cache: &mut Cache, pages: &[PageId]) -> usize {
    pages.iter().filter(|&&page| cache.read(page).hit).count()
}

fn run(spec: &str, frames: &str) -> Result<(), Box<dyn Error>> {
    let policy = AnyPolicy::parse(spec).map_err(|error| error.to_string())?;
    let frames: u32 = frames.parse().map_err(|_| format!("`{frames}` is no number of frames"))?;
    let mut memory = Box::new_uninit_slice(Cache::footprint(&policy).bytes(frames as usize));
    let mut cache = Cache::new(&policy, frames as usize, &mut Arena::from(&mut *memory))?;
    let mut pages = (0..).map(|time| page(time, frames.into()));
    pages.by_ref().take(WARM_UP_PER_FRAME * frames as usize).for_each(|page| _ = cache.read(page));
    let hits = counted(&mut cache, &Vec::from_iter(pages.take(COUNTED)));
    println!("{COUNTED} {hits}");
    Ok(())
}

fn main() -> ExitCode {
    let outcome = match &Vec::from_iter(std::env::args().skip(1))[..] {
        [] => {
            AnyPolicy::ALL.iter().for_each(|info| println!("{}", info.name));
            Ok(())
        }
        [spec, frames] => run(spec, frames),
        _ => Err("give a policy and a number of frames".into()),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::from(2)
        },
        |()| ExitCode::SUCCESS,
    )
}
