//! The descriptors and working folders of traced processes, followed as the kernel would.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;

use super::call::Call;
use super::files::File;
use crate::formats::fields::quoted;

/// An open file. Copies of a descriptor share it, and so its position.
pub struct Open {
    pub file: Rc<File>,
    /// Its name, for a message.
    pub label: String,
    /// A hash of the path that `-y` last showed for it.
    pub shown_as: Cell<Option<u64>>,
    /// Unknown until the log shows the file being opened, or a seek.
    pub position: Cell<Option<u64>>,
    pub appends: Cell<bool>,
}

impl Open {
    pub fn new(file: Rc<File>, name: &[u8], position: Option<u64>) -> Rc<Self> {
        let (shown_as, appends) = (Cell::new(None), Cell::new(false));
        Rc::new(Self {
            file,
            label: quoted(name),
            shown_as,
            position: Cell::new(position),
            appends,
        })
    }
}

#[derive(Clone)]
struct Slot {
    open: Rc<Open>,
    closes_on_exec: bool,
    /// The process that filled it.
    opener: u64,
    _counted: Rc<()>,
}

/// A forked child shares the inner table with its parent until one of them changes it.
type Table = Rc<HashMap<u64, Slot>>;

/// A process or a thread. Threads share the cells.
#[derive(Clone)]
pub struct Process {
    pub id: u64,
    table: Rc<RefCell<Table>>,
    pub folder: Rc<RefCell<Rc<File>>>,
    /// Every slot of every table holds a clone, so its count is theirs.
    slots: Rc<()>,
}

impl Process {
    pub fn get(&self, number: u64) -> Option<Rc<Open>> {
        self.table.borrow().get(&number).map(|slot| Rc::clone(&slot.open))
    }

    pub fn set(&self, number: u64, open: Rc<Open>, closes_on_exec: bool) {
        let slot = Slot { open, closes_on_exec, opener: self.id, _counted: Rc::clone(&self.slots) };
        Rc::make_mut(&mut self.table.borrow_mut()).insert(number, slot);
    }

    pub fn close(&self, number: u64) {
        if self.get(number).is_some() {
            Rc::make_mut(&mut self.table.borrow_mut()).remove(&number);
        }
    }

    pub fn set_closes_on_exec(&self, number: u64, closes: bool) {
        if let Some(slot) = Rc::make_mut(&mut self.table.borrow_mut()).get_mut(&number) {
            slot.closes_on_exec = closes;
        }
    }

    pub fn numbers(&self) -> Vec<u64> {
        self.table.borrow().keys().copied().collect()
    }

    fn child(&self, shares_table: bool, shares_folder: bool) -> Self {
        let mut child = self.clone();
        if !shares_table {
            child.table = Rc::new(RefCell::clone(&self.table));
        }
        if !shares_folder {
            child.folder = Rc::new(RefCell::clone(&self.folder));
        }
        child
    }

    fn child_of(&self, fork: &Call) -> Self {
        self.child(fork.has("CLONE_FILES"), fork.has("CLONE_FS"))
    }
}

pub struct Processes {
    /// A process whose start the log does not show is taken for a thread of this one.
    first: Process,
    running: HashMap<u64, Process>,
    /// The children of the forks that are under way, whose lines may come before their numbers do.
    /// Each has its parent's number.
    unborn: Vec<Process>,
    /// How many times a number has turned up without a fork. The first process is one.
    arrivals: u64,
    /// A process has been given a descriptor that it seemed to hold, so `close` is not traced.
    hides_closes: bool,
}

impl Processes {
    pub fn new(folder: Rc<File>) -> Self {
        let folder = Rc::new(RefCell::new(folder));
        let first = Process { id: 0, table: Rc::default(), folder, slots: Rc::default() };
        Self {
            first,
            running: HashMap::default(),
            unborn: Vec::new(),
            arrivals: 0,
            hides_closes: false,
        }
    }

    pub fn count(&self) -> usize {
        self.running.len()
    }

    pub fn descriptors(&self) -> usize {
        Rc::strong_count(&self.first.slots)
    }

    /// How many processes could as well be threads.
    pub fn strangers(&self) -> u64 {
        self.arrivals.saturating_sub(1)
    }

    pub fn get(&mut self, id: u64) -> Process {
        if let Some(process) = self.running.get(&id) {
            return process.clone();
        }
        if self.running.is_empty() && self.arrivals == 0 {
            self.first.id = id;
        }
        let process = self.unborn.pop().unwrap_or_else(|| {
            // On standard error, the first process has no number until there is a second.
            self.arrivals += u64::from(id != 0);
            self.first.clone()
        });
        self.replace(id, process)
    }

    pub fn replace(&mut self, id: u64, process: Process) -> Process {
        let process = Process { id, ..process };
        self.running.insert(id, process.clone());
        process
    }

    pub fn start_fork(&mut self, parent: &Process, fork: &Call) {
        /// More than this are under way at once only in a damaged log.
        const MAX_UNBORN: usize = 1024;
        self.unborn.truncate(MAX_UNBORN);
        self.unborn.insert(0, parent.child_of(fork));
    }

    /// `was_interrupted` says that the child's lines may have come already.
    pub fn end_fork(&mut self, parent: &Process, fork: &Call, was_interrupted: bool) {
        self.unborn.retain(|child| child.id != parent.id);
        if let Some(id) =
            fork.result().filter(|id| !was_interrupted || !self.running.contains_key(id))
        {
            self.replace(id, parent.child_of(fork));
        }
    }

    /// The process that holds a new descriptor. Threads are never given one that is open, so a
    /// supposed thread that is given one becomes a process of its own.
    pub fn holder_of_new(&mut self, process: Process, number: u64) -> Process {
        let opener = process.table.borrow().get(&number).map(|slot| slot.opener);
        self.hides_closes |= opener == Some(process.id);
        let is_in_doubt = self.strangers() > 0 && Rc::ptr_eq(&process.table, &self.first.table);
        match opener.is_some() && is_in_doubt && !self.hides_closes {
            true => self.replace(process.id, process.child(false, false)),
            false => process,
        }
    }

    pub fn exec(&mut self, process: &Process) {
        let process = self.replace(process.id, process.child(false, false));
        if process.table.borrow().values().any(|slot| slot.closes_on_exec) {
            let mut table = process.table.borrow_mut();
            let kept = table.iter().filter(|(_, slot)| !slot.closes_on_exec);
            *table = Rc::new(kept.map(|(&number, slot)| (number, slot.clone())).collect());
        }
        if process.id == self.first.id {
            self.first = process;
        }
    }

    pub fn exit(&mut self, id: u64) {
        self.running.remove(&id);
    }
}
