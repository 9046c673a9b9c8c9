//! Tasks: an address space, a port, and the threads that run in them. They die as a whole.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64};

use pageclock_kernel_abi::calls::{FOREVER, KERNEL, Label, Message};
use pageclock_kernel_abi::layout::{Role, TASKS, THREADS_PER_TASK};
use pageclock_kernel_abi::mailbox::{Mailbox, Text};
use pageclock_kernel_abi::protocol::{Image, MAX_PROCESSES};
use pageclock_kernel_abi::text;
use spin::Once;
use spin::mutex::SpinMutex;

use crate::machine::space::Space;
use crate::machine::user::User;
use crate::machine::{interrupt, pci, plan};
use crate::memory::address_space::Memory;
use crate::memory::{clock, loader};
use crate::message::port::Port;
use crate::message::requests::Requests;
use crate::thread::{self, Priority, timer};

/// A statistic, with no partner.
pub static SERVER_DEATHS: AtomicU64 = AtomicU64::new(0);

/// The process that forked each one, until it has joined it.
static FORKERS: SpinMutex<[Option<usize>; MAX_PROCESSES]> = SpinMutex::new([None; _]);

/// What a task's threads run in the kernel. It is given the word that [`Thread::attach`] takes.
pub type Body = fn(usize);

/// How a task ended, as its parent is told.
pub struct Ending {
    pub label: Label,
    pub status: u64,
    pub cause: Text,
}

/// A place that one task after another runs in.
pub struct Task {
    pub number: usize,
    pub memory: Memory,
    life: SpinMutex<Option<Life>>,
    // Whoever sets one of these then unparks the threads that it concerns, which orders it.
    is_dying: AtomicBool,
    is_suspended: AtomicBool,
}

#[derive(Default)]
struct Life {
    parent: Option<usize>,
    entry: usize,
    /// A forked process starts with these instead.
    registers: Option<User>,
    /// The threads that have been started and have not ended.
    running: usize,
    /// The scheduler's number for each that has attached.
    threads: [Option<usize>; THREADS_PER_TASK],
    ending: Option<Ending>,
}

impl Task {
    pub fn get(number: usize) -> &'static Self {
        static ALL: [Once<Task>; TASKS] = [const { Once::new() }; TASKS];
        ALL[number].call_once(|| Self {
            number,
            memory: Memory::new(number),
            life: SpinMutex::new(None),
            is_dying: AtomicBool::new(false),
            is_suspended: AtomicBool::new(false),
        })
    }

    pub fn role(&self) -> Role {
        Role::of(self.number)
    }

    fn with_life<T>(&self, change: impl FnOnce(&mut Life) -> T) -> Option<T> {
        self.life.lock().as_mut().map(change)
    }

    pub fn parent(&self) -> Option<usize> {
        self.with_life(|life| life.parent).flatten()
    }

    /// Starts a program here, with `arguments` in its first mailbox.
    pub fn spawn(
        &self,
        parent: Option<usize>,
        image: Image,
        arguments: &[u64],
        body: Body,
    ) -> Result<(), Text> {
        self.start(parent, body, |space| {
            let entry = loader::load(space, plan::file(image)?)?;
            self.add_device()?;
            loader::add_thread(space, self.number, 0)?;
            loader::mailbox(self.number, 0).set_words(arguments.iter().copied());
            Some(Life { entry, ..Life::default() })
        })
    }

    /// `load` fills the wired memory, and says how the first thread starts.
    fn start(
        &self,
        parent: Option<usize>,
        body: Body,
        load: impl FnOnce(&Space) -> Option<Life>,
    ) -> Result<(), Text> {
        let (number, space) = (self.number, &self.memory.space);
        {
            let mut life = self.life.lock();
            if life.is_some() {
                return Err(text!("task {number} is running"));
            }
            clock::carry_over(number);
            let Some(loaded) = load(space) else {
                loader::unload(space);
                return Err(text!("cannot load the program of task {number}"));
            };
            self.is_dying.store(false, Relaxed);
            self.is_suspended.store(false, Relaxed);
            clock::set_active(number, true);
            *life = Some(Life { parent, running: 1, ..loaded });
        }
        self.launch(0, body);
        Ok(())
    }

    /// Starts a copy of the calling process, with these registers.
    pub fn fork(&self, registers: User, body: Body) -> Result<(), Text> {
        let child = {
            let mut forkers = FORKERS.lock();
            let is_free =
                |task: &&Self| forkers[task.number].is_none() && task.life.lock().is_none();
            // From the top, because the shell numbers its processes from 0.
            let child = (0..MAX_PROCESSES).rev().map(Self::get).find(is_free);
            let child =
                child.ok_or_else(|| text!("there are {MAX_PROCESSES} processes already"))?;
            forkers[child.number] = Some(self.number);
            child
        };
        let started = self.memory.fork(&child.memory).and_then(|()| {
            child.start(Some(self.number), body, |space| {
                self.memory.space.copy_to(space)?;
                loader::add_mailbox(space, child.number, 0)?;
                Some(Life { registers: Some(registers), ..Life::default() })
            })
        });
        started.inspect_err(|_| {
            child.memory.unmap_all();
            FORKERS.lock()[child.number] = None;
        })
    }

    fn forked(&self) -> impl Iterator<Item = &'static Self> {
        let forkers = *FORKERS.lock();
        (0..MAX_PROCESSES).filter(move |&task| forkers[task] == Some(self.number)).map(Self::get)
    }

    /// Waits for a forked child to end, and leaves its message in the mailbox. It returns `false` after
    /// that many ticks, or when it `gives_up`, and `None` if there is no child.
    pub fn join(&self, ticks: u64, gives_up: impl Fn() -> bool) -> Option<bool> {
        self.forked().next()?;
        let (port, mailbox) = (Port::of(self.number), loader::mailbox(self.number, 0));
        while port.receive(mailbox, ticks, &gives_up) {
            let message = mailbox.message()?;
            port.reply(Message::new(Label::Done, [0; 3]));
            if message.sender == KERNEL {
                FORKERS.lock()[message.words[0] as usize] = None;
                return Some(true);
            }
        }
        Some(false)
    }

    fn add_device(&self) -> Option<()> {
        let Role::DiskServer(disk) = self.role() else { return Some(()) };
        self.memory.space.add_device(pci::disks().get(disk)?, Requests::of(disk).table)
    }

    /// Called by one of its threads. It fails for a thread that has been started before.
    pub fn start_thread(&self, number: usize, body: Body) -> Option<()> {
        loader::add_thread(&self.memory.space, self.number, number)?;
        self.with_life(|life| life.running += 1)?;
        self.launch(number, body);
        Some(())
    }

    fn launch(&self, number: usize, body: Body) {
        let priority =
            if self.role() == Role::Process { Priority::Ordinary } else { Priority::Urgent };
        thread::spawn(priority, body, self.number * THREADS_PER_TASK + number);
    }

    /// A suspended task's threads stop when they next leave the kernel.
    pub fn set_suspended(&self, is_suspended: bool) {
        self.with_life(|life| {
            self.is_suspended.store(is_suspended, Relaxed);
            clock::set_active(self.number, !is_suspended);
            life.threads.into_iter().flatten().for_each(thread::unpark);
        });
    }

    pub fn is_dying(&self) -> bool {
        self.is_dying.load(Relaxed)
    }

    /// Has every thread end when it next leaves the kernel. The first cause is the one that counts.
    /// `None` means that no task is here.
    pub fn end(&self, ending: Ending) -> Option<()> {
        self.with_life(|life| {
            life.ending.get_or_insert(ending);
            self.is_dying.store(true, Relaxed);
            life.threads.into_iter().flatten().for_each(thread::unpark);
            if life.threads.iter().flatten().any(|&other| other != thread::current()) {
                interrupt::kick_all();
            }
        })
    }

    /// Run by the last thread, so nothing of the task is in ring 3.
    fn tear_down(&'static self) {
        for child in self.forked() {
            child.end(Ending { label: Label::Killed, status: 0, cause: text!("its parent ended") });
        }
        while self.join(FOREVER, || false).is_some() {}
        self.memory.unmap_all();
        if let Role::DiskServer(disk) = self.role() {
            // First, because the device may still be using its requests' frames.
            pci::disks()[disk].reset();
            Requests::of(disk).recover();
            SERVER_DEATHS.fetch_add(1, Relaxed);
        }
        loader::unload(&self.memory.space);

        let (mailbox, requests) = (loader::mailbox(self.number, 0), clock::requests(self.number));
        let life = self.life.lock().take();
        clock::set_active(self.number, false);
        let Some(Life { parent, ending: Some(Ending { label, status, cause }), .. }) = life else {
            unreachable!("a thread ends only when its task does")
        };
        let parent = parent.unwrap_or_else(|| panic!("the first task ended: {cause}"));
        mailbox.set_text(cause);
        let message = Message::new(label, [self.number as u64, status, requests]);
        Port::of(parent).send(message, mailbox);
    }
}

/// One of a task's threads, as it sees itself.
pub struct Thread {
    pub task: &'static Task,
    /// Its number in the task.
    pub number: usize,
    pub mailbox: &'static Mailbox,
}

impl Thread {
    /// A new thread's first step. It also gives the registers to start with.
    pub fn attach(word: usize) -> (Self, User) {
        let (task, number) = (Task::get(word / THREADS_PER_TASK), word % THREADS_PER_TASK);
        let user = task.with_life(|life| {
            life.threads[number] = Some(thread::current());
            let fresh = || User::new(life.entry, number, loader::stack_top(number));
            life.registers.take().unwrap_or_else(fresh)
        });
        (
            Self { task, number, mailbox: loader::mailbox(task.number, number) },
            user.expect("a task outlives its threads"),
        )
    }

    /// Waits while the task is suspended, and says whether the thread may enter ring 3.
    pub fn may_run(&self) -> bool {
        let task = self.task;
        if task.is_suspended.load(Relaxed) {
            timer::wait_for(FOREVER, || {
                (task.is_dying() || !task.is_suspended.load(Relaxed)).then_some(())
            });
        }
        !task.is_dying()
    }

    /// Sleeps for that many ticks.
    pub fn wait(&self, ticks: u64) {
        timer::wait_for(ticks, || self.task.is_dying().then_some(()));
    }

    /// Its last step.
    pub fn detach(self) {
        let is_last = self.task.with_life(|life| {
            life.threads[self.number] = None;
            life.running -= 1;
            life.running == 0
        });
        if is_last == Some(true) {
            self.task.tear_down();
        }
    }
}
