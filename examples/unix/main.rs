//! A small hosted Unix on the pager: `exec`, `fork`, `brk`, `mmap`, `mremap`, a tmpfs and an out-of-memory
//! kill. `kernel.rs` is the part to copy. This file plays its processes.

mod kernel;
mod machine;

use pageclock::pager::Rights;
use pageclock::policy::EClock;
use pageclock::{Layout, PageCache};

use kernel::{DATA, Failure, HEAP, Kernel, TEXT};
use machine::{Disks, PAGE, PROGRAM, Pid, SWAP_PAGES, Tables};

const FRAMES: usize = 64;
const LAYOUT: Layout = Layout::new(FRAMES).private_pages(FRAMES + SWAP_PAGES);

fn reach(
    kernel: &mut Kernel,
    pid: Pid,
    address: usize,
    access: Rights,
) -> Result<*mut u8, Failure> {
    loop {
        match kernel.pager.mmu().translate(pid, address, access == Rights::WRITE) {
            Some(byte) => return Ok(byte),
            None => kernel.page_fault(pid, address, access)?,
        }
    }
}

fn load(kernel: &mut Kernel, pid: Pid, address: usize) -> Result<u8, Failure> {
    // SAFETY: the page is mapped, and nothing else runs.
    reach(kernel, pid, address, Rights::READ).map(|byte| unsafe { byte.read() })
}

fn store(kernel: &mut Kernel, pid: Pid, address: usize, value: u8) -> Result<(), Failure> {
    // SAFETY: as in `load`.
    reach(kernel, pid, address, Rights::WRITE).map(|byte| unsafe { byte.write(value) })
}

pub(crate) fn main() -> Result<(), Failure> {
    let mut memory = Box::new_uninit_slice(LAYOUT.pager_bytes::<Tables, EClock>());
    let builder = PageCache::builder(Disks::default()).layout(LAYOUT);
    let kernel =
        &mut Kernel::new(builder.build_pager(Tables::default(), &mut *memory).expect("it fits"));

    let shell = kernel.spawn(PROGRAM);
    assert_eq!(
        (load(kernel, shell, TEXT)?, store(kernel, shell, TEXT, 0)),
        (1, Err(Failure::BadAddress))
    );
    store(kernel, shell, DATA, 10)?;
    let file = kernel.create(PAGE);
    let shared = kernel.mmap(shell, PAGE, Some(file))?;

    let child = kernel.fork(shell)?;
    store(kernel, child, DATA, 20)?;
    store(kernel, child, shared, 30)?;
    kernel.read(shell, file, 0, shared + 100)?;
    assert_eq!([load(kernel, shell, DATA)?, load(kernel, shell, shared + 100)?], [10, 30]);
    println!("The child changed its own data, and the page of tmpfs that it shares.");

    let array = kernel.mmap(shell, 20 * PAGE, None)?;
    (0..20).try_for_each(|page| store(kernel, shell, array + page * PAGE, page as u8))?;
    let array = kernel.mremap(shell, array, 1000 * PAGE)?;
    assert_eq!(
        [load(kernel, shell, array + 19 * PAGE)?, load(kernel, shell, array + 999 * PAGE)?],
        [19, 0]
    );
    println!(
        "An array moved and grew to 1,000 pages. The shell has {} of its own.",
        kernel.pager.private_usage(shell, ..).pages
    );

    kernel.exec(child, PROGRAM);
    assert_eq!(load(kernel, child, DATA)?, 2);
    let mut grow = |page| {
        kernel
            .brk(child, HEAP + (page + 1) * PAGE)
            .and_then(|()| store(kernel, child, HEAP + page * PAGE, 1))
    };
    let end = (0..).find_map(|page| grow(page).err().map(|failure| (page, failure)));
    let Some((pages, Failure::Killed)) = end else { panic!("the hog ended with {end:?}") };
    println!(
        "A hog took {pages} pages, of {FRAMES} frames and {SWAP_PAGES} of swap, and was killed."
    );

    assert_eq!([load(kernel, shell, array + 7 * PAGE)?, load(kernel, shell, shared)?], [7, 30]);
    kernel.exit(shell);
    kernel.delete(file);
    assert_eq!((kernel.pager.stats().unbacked, kernel.pager.device().swap.borrow().len()), (0, 0));
    println!("The shell lost nothing. It has ended, and all of memory and swap is free.");
    Ok(())
}
