//! Rights: under each set, a child tries each access, and must die exactly if it is forbidden.

use core::arch::asm;
use core::slice;
use core::sync::atomic::Ordering::Relaxed;

use pageclock_kernel_abi::calls::{Call, MAY_EXECUTE, MAY_READ, MAY_WRITE};
use pageclock_kernel_abi::sys::{self, Page, with_mapping};
use pageclock_kernel_abi::text;

use super::steps::{count_requests, dirty};
use crate::job::Job;

const ALL: u64 = MAY_READ | MAY_WRITE | MAY_EXECUTE;
const RIGHTS: [u64; 5] = [0, MAY_READ, MAY_READ | MAY_WRITE, MAY_READ | MAY_EXECUTE, ALL];
const ACCESSES: [u64; 3] = [MAY_READ, MAY_WRITE, MAY_EXECUTE];
/// The instruction `ret`.
const RETURN: u64 = 0xc3;

struct Target<'m> {
    page: &'m Page,
    /// The most rights that it is given.
    limit: u64,
}

impl Target<'_> {
    fn protect(&self, rights: u64) {
        sys::change(Call::Protect, slice::from_ref(self.page), rights & self.limit);
    }

    fn allows(&self, rights: u64, access: u64) -> bool {
        rights & self.limit & access != 0
    }

    fn access(&self, access: u64) {
        match access {
            MAY_READ => sys::touch(self.page.as_ptr().addr()),
            MAY_WRITE => self.page[0].store(RETURN, Relaxed),
            // SAFETY: a page that may be executed starts with `ret`, and any other kills the process.
            _ => unsafe { asm!("call {}", in(reg) self.page.as_ptr()) },
        }
    }

    /// Has a child `prepare`, and then make the access.
    fn try_in_child(&self, rights: u64, access: u64, prepare: impl FnOnce()) {
        count_requests(sys::mailbox(), 1);
        if !sys::fork() {
            prepare();
            // So that a death in `prepare` is not taken for the right one.
            sys::mailbox().set_clock(1);
            self.access(access);
            sys::exit(0);
        }
        let before = sys::mailbox().clock();
        let (ending, address) = (sys::join(), self.page.as_ptr().addr());
        let is_refusal =
            |cause: &str| cause.contains(&*text!("{address:#x}, where it has no right"));
        let attempt = text!("access {access} to {address:#x}, under rights {rights},");
        match ending {
            Ok(_) if self.allows(rights, access) => {}
            Ok(_) => sys::abort(format_args!("{attempt} did not kill its child")),
            Err(cause)
                if !self.allows(rights, access)
                    && is_refusal(&cause)
                    && sys::mailbox().clock() > before => {}
            Err(cause) => sys::abort(format_args!("{attempt} killed its child: {cause}")),
        }
    }

    /// An access that is allowed brings the page back, so those come last.
    fn try_evicted(&self, rights: u64) {
        self.protect(rights);
        for is_allowed in [false, true] {
            for access in ACCESSES.into_iter().filter(|&one| self.allows(rights, one) == is_allowed)
            {
                self.try_in_child(rights, access, || {});
            }
        }
    }

    /// The child first uses every right, so that its page table and its TLB have them all.
    fn try_resident(&self, rights: u64) {
        for access in ACCESSES {
            self.try_in_child(rights, access, || {
                self.protect(ALL);
                ACCESSES
                    .into_iter()
                    .filter(|&one| self.allows(ALL, one))
                    .for_each(|one| self.access(one));
                self.protect(rights);
            });
        }
    }
}

fn try_rights(rights: u64, frames: u64, [anonymous, private, shared]: [&[Page]; 3]) {
    // The disk must not change, and holds no code.
    let targets = [(&anonymous[1], ALL), (&private[0], ALL), (&shared[0], MAY_READ)]
        .map(|(page, limit)| Target { page, limit });
    // Some policies evict the oldest pages and some the newest, so the flood comes before and after.
    with_mapping(Call::MapAnonymous, 3 * frames, |flood| {
        let (before, after) = flood.split_at(frames as usize);
        dirty(before);
        for target in &targets {
            target.access(if target.allows(ALL, MAY_WRITE) { MAY_WRITE } else { MAY_READ });
        }
        dirty(after);
    });
    targets.iter().for_each(|target| target.try_evicted(rights));
    targets.iter().for_each(|target| target.try_resident(rights));
    // Its neighbours have kept their rights.
    dirty(&anonymous[..1]);
    dirty(&anonymous[2..]);
}

pub fn run(job: Job) -> u64 {
    for rights in RIGHTS {
        with_mapping(Call::MapAnonymous, 3, |anonymous| {
            with_mapping(Call::MapPrivate, 1, |private| {
                with_mapping(Call::MapDisk, 1, |shared| {
                    try_rights(rights, job.frames, [anonymous, private, shared]);
                })
            })
        });
    }
    0
}
