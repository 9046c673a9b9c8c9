//! Processes that read, write, fork, protect and run new code in far more pages than there are frames.
//! Their own code is paged too. A plain model says what every byte should be.

use core::cell::Cell;
use core::convert::Infallible;
use core::mem::MaybeUninit;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use pageclock::pager::{FaultError, Mapping, Mmu, Pager, Region, Rights};
use pageclock::policy::Policy;
use pageclock::{Error, Layout, PageCache, PageId};
use pageclock_riscv::{MapError, Mode, PageTables};

use crate::board::{self, PAGE};
use crate::disk::{DATA, Disk, PROGRAM};
use crate::hart::{self, COPY_ROUTINE, Hart, PageFault, Thread};

const FRAMES: usize = 12;
const PROCESSES: usize = 3;
const STEPS: usize = 1500;
/// The size of each region of data.
const PAGES: usize = 12;
const BYTES: usize = PAGES * PAGE;
const PRIVATE_PAGES: usize = PROCESSES * 2 * PAGES;

// A process's regions. The first three hold data.
const SHARED: usize = 0;
const PRIVATE: usize = 1;
const ANONYMOUS: usize = 2;
const TEXT: usize = 3;
const PAST_THE_END: usize = 4;

/// Two pages that the kernel shares with every process, outside the pager.
const WINDOW: usize = 0x1000;
const WINDOW_BYTES: usize = 2 * PAGE;

const READ_WRITE: Rights = Rights::READ.union(Rights::WRITE);
const READ_EXECUTE: Rights = Rights::READ.union(Rights::EXECUTE);

type Refusal = FaultError<Infallible, MapError>;

struct Process {
    root: usize,
    regions: [Region; 5],
}

struct Kernel<P: Policy> {
    mode: Mode,
    pager: Pager<'static, Disk, PageTables<Hart>, P>,
    processes: [Process; PROCESSES],
    window: NonNull<[u8]>,
    /// The shared region's bytes, then those of each process's two others.
    model: &'static mut [u8],
    random: Rng,
    faults: usize,
    /// Those on an entry that had the right.
    faults_for_bits: usize,
}

pub fn run(mode: Mode, name: &str, policy: impl Policy, faults_to_set_bits: bool) {
    let mut kernel = Kernel::new(mode, policy);
    for _ in 0..STEPS {
        kernel.step();
    }
    kernel.finish();

    let Kernel { pager, faults, faults_for_bits, .. } = kernel;
    let (copied, swapped_in) = (pager.stats().pages_copied, pager.device().pages_swapped_in.get());
    board::say(format_args!(
        "{mode:?}, {name}: every byte was right after {faults} faults, {faults_for_bits} of them \
         for a bit; {copied} pages copied, {swapped_in} swapped in"
    ));
    assert!(copied > 0 && swapped_in > 0);
    assert_eq!(faults_for_bits > 0, faults_to_set_bits);
}

fn regions(mode: Mode) -> [Region; 5] {
    // They straddle a boundary between tables at every level, beyond the reach of a smaller mode.
    let start = hart::user_end(mode) / 2 - 3 * BYTES / 2;
    let range = |region: usize, len| start + region * BYTES..start + region * BYTES + len;
    [
        Region::shared(range(SHARED, BYTES), PageId::new(DATA, 0), READ_WRITE).fault_around(4),
        Region::private(range(PRIVATE, BYTES), PageId::new(PROGRAM, 1), READ_WRITE),
        Region::anonymous(range(ANONYMOUS, BYTES), READ_WRITE),
        Region::private(range(TEXT, PAGE), PageId::new(PROGRAM, 0), Rights::EXECUTE),
        Region::shared(range(PAST_THE_END, PAGE), PageId::new(DATA, PAGES as u64), READ_WRITE),
    ]
}

/// Where a region's bytes start in the model.
fn modelled(process: usize, region: usize) -> usize {
    if region == SHARED { 0 } else { (2 * process + region) * BYTES }
}

impl<P: Policy> Kernel<P> {
    fn new(mode: Mode, policy: P) -> Self {
        let mut random = Rng::with_seed(hart::user_end(mode) as u64);
        let (data, program) = (board::allocate(PAGES), board::allocate(1 + PAGES));
        let swap = board::allocate(PRIVATE_PAGES);
        for object in [&mut *data, program, swap] {
            random.fill(object);
        }
        program[..PAGE].copy_from_slice(&COPY_ROUTINE);
        let model = board::allocate(PAGES + PRIVATE_PAGES);
        model[..BYTES].copy_from_slice(data);
        for process in 0..PROCESSES {
            model[modelled(process, PRIVATE)..][..BYTES].copy_from_slice(&program[PAGE..]);
        }

        let (data, program, swap) = (data.into(), program.into(), swap.into());
        let disk = Disk { data, program, swap, pages_swapped_in: Cell::new(0) };
        let layout = Layout::new(FRAMES).private_pages(PRIVATE_PAGES);
        let bytes = layout.pager_bytes_for::<PageTables<Hart>>(&policy);
        let memory = NonNull::from(board::allocate(bytes.div_ceil(PAGE))).cast::<MaybeUninit<u8>>();
        // SAFETY: the memory is new, and that long.
        let memory = unsafe { NonNull::slice_from_raw_parts(memory, bytes).as_mut() };
        let tables = PageTables::new(Hart { shoots_down: true }, mode);
        let builder = PageCache::builder(disk).policy(policy).layout(layout);
        let pager = builder.build_pager(tables, memory).unwrap();

        let window = NonNull::from(board::allocate(WINDOW_BYTES / PAGE));
        let processes = [(); PROCESSES].map(|()| {
            let root = board::new_page().addr().get();
            for offset in (0..WINDOW_BYTES).step_by(PAGE) {
                let at = Mapping { space: root as u64, address: WINDOW + offset };
                // SAFETY: neither the space nor the window is ever freed.
                unsafe { pager.mmu().map(at, window.cast().add(offset), true) }.unwrap();
            }
            Process { root, regions: regions(mode) }
        });
        Self { mode, pager, processes, window, model, random, faults: 0, faults_for_bits: 0 }
    }

    fn step(&mut self) {
        let (process, region) = (self.random.usize(..PROCESSES), self.random.usize(..TEXT));
        let len = self.random.usize(1..=WINDOW_BYTES);
        let offset = self.random.usize(..=BYTES - len);
        match self.random.u8(..100) {
            0..35 => self.read(process, region, offset, len),
            35..65 => {
                let mut random = self.random.fork();
                random.fill(self.window());
                self.write(process, region, offset, len);
            }
            65..85 => self.copy_between_regions(process, region, offset, len),
            85..88 => self.protect(process, region, Rights::READ),
            88..89 => self.protect(process, region, Rights::empty()),
            89..94 => (0..TEXT).for_each(|region| self.protect(process, region, READ_WRITE)),
            94..96 => self.run_new_code(process, region, offset & !3),
            96..98 => self.fork(process, (process + 1) % PROCESSES),
            _ => self.sync(),
        }
    }

    fn finish(&mut self) {
        for process in 0..PROCESSES {
            for region in 0..TEXT {
                self.protect(process, region, Rights::READ);
                for offset in (0..BYTES).step_by(WINDOW_BYTES) {
                    self.read(process, region, offset, WINDOW_BYTES);
                }
            }
            let past_the_end = self.copy(process, WINDOW, self.start(PAST_THE_END), 1);
            assert!(matches!(past_the_end, Err(FaultError::Cache(Error::OutOfRange(_)))));
            assert_eq!(self.copy(process, self.start(TEXT), WINDOW, 1), Err(FaultError::Forbidden));
            self.pager.unmap(self.processes[process].root as u64, ..);
        }
        self.sync();
        self.pager.check_invariants();
    }

    fn read(&mut self, process: usize, region: usize, offset: usize, len: usize) {
        let result = self.copy(process, WINDOW, self.start(region) + offset, len);
        if self.expect(result, self.allows(process, region, Rights::READ)) {
            // SAFETY: no process is running.
            let seen = unsafe { &self.window.as_ref()[..len] };
            let expected = &self.model[modelled(process, region) + offset..][..len];
            assert!(seen == expected, "process {process} read wrong bytes in region {region}");
        }
    }

    /// Writes what is in the window.
    fn write(&mut self, process: usize, region: usize, offset: usize, len: usize) {
        let result = self.copy(process, self.start(region) + offset, WINDOW, len);
        if self.expect(result, self.allows(process, region, Rights::WRITE)) {
            // SAFETY: no process is running.
            let written = unsafe { &self.window.as_ref()[..len] };
            self.model[modelled(process, region) + offset..][..len].copy_from_slice(written);
        }
    }

    fn copy_between_regions(&mut self, process: usize, from: usize, offset: usize, len: usize) {
        let to = (from + self.random.usize(1..TEXT)) % TEXT;
        let to_offset = self.random.usize(..=BYTES - len);
        let result = self.copy(process, self.start(to) + to_offset, self.start(from) + offset, len);
        let can_read = self.allows(process, from, Rights::READ);
        if self.expect(result, can_read && self.allows(process, to, Rights::WRITE)) {
            let source = modelled(process, from) + offset;
            self.model.copy_within(source..source + len, modelled(process, to) + to_offset);
        }
    }

    fn run_new_code(&mut self, process: usize, region: usize, offset: usize) {
        let (result, offset) = (self.random.u8(..), offset.min(BYTES - 8));
        let thread = Thread::at(self.start(region) + offset);
        self.window()[..8].copy_from_slice(&hart::code_that_yields(result));
        self.protect(process, region, READ_WRITE);
        self.write(process, region, offset, 8);
        assert_eq!(self.finish_thread(process, thread), Err(FaultError::Forbidden));
        self.protect(process, region, READ_EXECUTE);
        assert_eq!(self.finish_thread(process, thread), Ok(result));
        self.protect(process, region, READ_WRITE);
        assert_eq!(self.finish_thread(process, thread), Err(FaultError::Forbidden));
    }

    fn protect(&mut self, process: usize, region: usize, rights: Rights) {
        let Process { root, regions } = &mut self.processes[process];
        regions[region] = regions[region].with_rights(rights);
        self.pager.protect(*root as u64, regions[region].addresses(), rights);
    }

    /// The child takes the place of a process that ends.
    fn fork(&mut self, parent: usize, child: usize) {
        let [from, to] = [parent, child].map(|process| self.processes[process].root as u64);
        self.pager.unmap(to, ..);
        self.pager.fork(from, to, ..).unwrap();
        self.processes[child].regions = self.processes[parent].regions;
        let source = modelled(parent, PRIVATE);
        self.model.copy_within(source..source + 2 * BYTES, modelled(child, PRIVATE));
    }

    fn sync(&self) {
        self.pager.sync(DATA).unwrap();
        assert!(**self.pager.device().data.borrow() == self.model[..BYTES], "the file is wrong");
    }

    fn window(&mut self) -> &mut [u8] {
        // SAFETY: running a process needs `self`.
        unsafe { self.window.as_mut() }
    }

    fn start(&self, region: usize) -> usize {
        self.processes[0].regions[region].addresses().start
    }

    fn allows(&self, process: usize, region: usize, access: Rights) -> bool {
        self.processes[process].regions[region].rights().contains(access)
    }

    fn expect(&self, result: Result<(), Refusal>, is_allowed: bool) -> bool {
        assert_eq!(result, if is_allowed { Ok(()) } else { Err(FaultError::Forbidden) });
        is_allowed
    }

    fn copy(&mut self, process: usize, to: usize, from: usize, len: usize) -> Result<(), Refusal> {
        self.finish_thread(process, Thread::copying(self.start(TEXT), to, from, len)).map(drop)
    }

    /// Runs a thread to its end, and serves its faults.
    fn finish_thread(&mut self, process: usize, mut thread: Thread) -> Result<u8, Refusal> {
        let Process { root, regions } = self.processes[process];
        for _ in 0..1000 {
            let fault = match thread.run(self.mode, root) {
                Ok(result) => return Ok(result),
                Err(fault) => fault,
            };
            self.count(root, fault);
            let PageFault { address, access } = fault;
            let region = regions.iter().find(|region| region.addresses().contains(&address));
            // SAFETY: the regions do not overlap, and the space and the pager's memory are never freed.
            unsafe { self.pager.handle_fault(root as u64, region.unwrap(), address, access) }?;
        }
        panic!("it faults for ever: {thread:x?}");
    }

    fn count(&mut self, root: usize, fault: PageFault) {
        let entry = hart::leaf(self.mode, root, fault.address).map_or(0, |it| it.load(Relaxed));
        // Above the valid bit, an entry has its rights in the order of `Rights`.
        let needed = u64::from(fault.access.bits()) << 1 | 1;
        self.faults += 1;
        self.faults_for_bits += usize::from(entry & needed == needed);
    }
}
