//! The descriptors of traced processes, followed as the kernel would.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;

use super::call::Descriptor;

/// An open file. Copies of a descriptor share it, and so its position.
pub struct Open {
    pub name: Vec<u8>,
    /// Unknown until the trace shows the file being opened, or a seek.
    pub position: Cell<Option<u64>>,
    /// Its writes go to an end that the trace does not show.
    pub appends: bool,
}

impl Open {
    /// Whether a page cache would hold its bytes, unlike those of a pipe, a socket or a terminal.
    pub fn is_cached(&self) -> bool {
        const UNCACHED: [&str; 13] = [
            "/proc/",
            "/sys/",
            "/dev/null",
            "/dev/zero",
            "/dev/random",
            "/dev/urandom",
            "/dev/tty",
            "/dev/pts",
            "pipe:",
            "socket:",
            "anon_inode:",
            "TCP",
            "UNIX",
        ];
        !UNCACHED.iter().any(|start| self.name.starts_with(start.as_bytes()))
    }
}

/// Threads share one.
#[derive(Clone, Default)]
pub struct Descriptors(Rc<RefCell<HashMap<u64, Rc<Open>>>>);

impl Descriptors {
    /// A forked child's.
    pub fn copy(&self) -> Self {
        Self(Rc::new(self.0.as_ref().clone()))
    }

    /// One that was opened before the trace is known by its path with `-y`, or else by its number.
    pub fn get(&self, descriptor: &Descriptor) -> Rc<Open> {
        let known = self.0.borrow().get(&descriptor.number).cloned();
        let known = known.filter(|open| descriptor.path.is_none_or(|path| path == open.name));
        known.unwrap_or_else(|| {
            let by_number = || format!("descriptor {}", descriptor.number).into_bytes();
            let name = descriptor.path.map_or_else(by_number, Vec::from);
            let open = Rc::new(Open { name, position: Cell::new(None), appends: false });
            self.set(descriptor.number, Rc::clone(&open));
            open
        })
    }

    pub fn set(&self, number: u64, open: Rc<Open>) {
        self.0.borrow_mut().insert(number, open);
    }

    pub fn close(&self, number: u64) {
        self.0.borrow_mut().remove(&number);
    }
}
