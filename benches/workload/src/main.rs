//! `pageclock-workload POLICY FRAMES WHAT` warms a cache, makes more requests inside `counted`, and
//! prints their number and their hits. WHAT is `all` the requests to a cache without data, or the
//! `hits` or `misses` of a real one. With no arguments it lists the policies.

#[path = "../../src/free_device.rs"]
mod free_device;

use std::error::Error;
use std::process::ExitCode;

use free_device::FreeDevice;
use pageclock::policy::{AnyPolicy, VirtualCache};
use pageclock::{Arena, Layout, ObjectId, PageCache, PageId};

/// Enough to fill the cache and the histories.
const WARM_UP_PER_FRAME: usize = 5;
/// Work that is put off, such as a lap of a hand, must fall within these requests.
const AFTER_WARM_UP: usize = 200_000;

type Result<T, E = Box<dyn Error>> = std::result::Result<T, E>;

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

/// Callgrind finds it by name.
#[inline(never)]
fn counted<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// Says which of the pages after the warm-up hit.
fn in_virtual_cache(
    policy: &AnyPolicy,
    frames: usize,
    (warm_up, pages): (&[PageId], &[PageId]),
    is_counted: bool,
) -> Result<Vec<bool>> {
    let mut memory = Box::new_uninit_slice(VirtualCache::footprint(policy).bytes(frames));
    let mut cache = VirtualCache::new(policy, frames, &mut Arena::from(&mut *memory))?;
    warm_up.iter().for_each(|&page| _ = cache.read(page));
    let mut work = || pages.iter().map(|&page| cache.read(page).hit).collect();
    Ok(if is_counted { counted(work) } else { work() })
}

fn in_real_cache(
    policy: AnyPolicy,
    frames: usize,
    (warm_up, pages): (&[PageId], &[PageId]),
    is_counted: impl Iterator<Item = bool>,
) -> Result<()> {
    let layout = Layout::new(frames).page_size(512);
    let mut memory = Box::new_uninit_slice(layout.bytes_for(&policy));
    let builder = PageCache::builder(FreeDevice).policy(policy).layout(layout).read_ahead(0);
    let cache = builder.build(&mut *memory)?;
    let read = |page| cache.read(page).map(drop);
    warm_up.iter().try_for_each(|&page| read(page))?;
    for (&page, is_counted) in pages.iter().zip(is_counted) {
        if is_counted { counted(|| read(page)) } else { read(page) }?;
    }
    Ok(())
}

fn run(arguments: &[String]) -> Result<()> {
    if arguments.is_empty() {
        AnyPolicy::ALL.iter().for_each(|info| println!("{}", info.name));
        return Ok(());
    }
    let usage = "give a policy, a number of frames, and `all`, `hits` or `misses`";
    let [spec, frames, what] = arguments else { return Err(usage.into()) };
    let policy = AnyPolicy::parse(spec).map_err(|error| error.to_string())?;
    let frames: usize = frames.parse().ok().filter(|n| (1..1 << 24).contains(n)).ok_or(usage)?;
    let wanted = match &what[..] {
        "all" => None,
        "hits" | "misses" => Some(what == "hits"),
        _ => return Err(usage.into()),
    };
    let warm_up = WARM_UP_PER_FRAME * frames;
    let pages = (0..warm_up + AFTER_WARM_UP).map(|time| page(time as u64, frames as u64));
    let pages = Vec::from_iter(pages);
    // A real cache makes the same choices, so this foretells its hits.
    let mut hits = in_virtual_cache(&policy, frames, pages.split_at(warm_up), wanted.is_none())?;
    if let Some(wanted) = wanted {
        let is_counted = hits.iter().map(|&hit| hit == wanted);
        in_real_cache(policy, frames, pages.split_at(warm_up), is_counted)?;
        hits.retain(|&hit| hit == wanted);
    }
    println!("{} {}", hits.len(), hits.iter().filter(|&&hit| hit).count());
    Ok(())
}

fn main() -> ExitCode {
    let Err(error) = run(&Vec::from_iter(std::env::args().skip(1))) else {
        return ExitCode::SUCCESS;
    };
    eprintln!("{error}");
    ExitCode::from(2)
}
