//! The files that a log names, followed as they are linked, renamed, truncated and deleted.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;
use pageclock::ObjectId;

use crate::formats::names::fingerprint;

/// A file or a folder, whatever its names.
#[derive(Default)]
pub struct File {
    id: u64,
    /// A pipe, a socket or a terminal, whose bytes no page cache holds.
    pub is_uncached: bool,
    /// Unknown until the log shows it.
    pub size: Cell<Option<u64>>,
    /// The end of the last byte that has been read or written.
    reach: Cell<u64>,
    /// Where each object starts, in order. The pages past a truncation are new ones, and so belong
    /// to a new object.
    objects: RefCell<Vec<(u64, ObjectId)>>,
    /// Where the next object will start, if bytes there are used.
    cut: Cell<u64>,
}

impl File {
    /// Splits `start..end` among the file's objects. `new_object` is called at most once.
    pub fn runs(
        &self,
        start: u64,
        end: u64,
        new_object: impl FnOnce() -> ObjectId,
    ) -> Vec<(ObjectId, u64, u64)> {
        let mut objects = self.objects.borrow_mut();
        if end > self.cut.get() {
            objects.reserve_exact(1);
            objects.push((self.cut.replace(u64::MAX), new_object()));
        }
        self.reach.set(self.reach.get().max(end));
        let first = objects.partition_point(|&(from, _)| from <= start).saturating_sub(1);
        let ends = objects.iter().skip(first + 1).map(|&(from, _)| from).chain([u64::MAX]);
        let runs = objects[first..].iter().zip(ends).take_while(|((from, _), _)| *from < end);
        runs.map(|(&(from, object), to)| (object, from.max(start), to.min(end))).collect()
    }

    pub fn truncate(&self, size: u64, page_size: u64) {
        self.size.set(Some(size));
        let kept = size.checked_next_multiple_of(page_size).unwrap_or(u64::MAX);
        if kept < self.reach.get() {
            self.objects.borrow_mut().retain(|&(from, _)| from < kept);
            self.reach.set(kept);
            self.cut.set(kept);
        }
    }
}

/// A name in a folder. It is a fingerprint, so that long names take no more memory.
#[derive(Clone, Copy)]
pub struct Entry {
    key: [u64; 2],
    is_uncached: bool,
}

impl Entry {
    fn new(folder: &File, name: &[u8]) -> Self {
        Self { key: fingerprint(folder.id, name), is_uncached: folder.is_uncached }
    }
}

/// The file system, as far as the log has shown it. A file is taken to exist once it is named.
pub struct Tree {
    entries: HashMap<[u64; 2], Rc<File>>,
    root: Rc<File>,
    files: u64,
}

impl Tree {
    pub fn new() -> Self {
        let mut tree = Self { entries: HashMap::default(), root: Rc::default(), files: 0 };
        let devices = ["null", "zero", "full", "random", "urandom", "tty", "ptmx", "pts"];
        let devices = devices.map(|name| format!("/dev/{name}"));
        for path in devices.iter().map(String::as_str).chain(["/proc", "/sys"]) {
            let (entry, file) = (tree.entry(&tree.root(), path.as_bytes()), tree.uncached());
            tree.link(entry, file);
        }
        tree
    }

    pub fn root(&self) -> Rc<File> {
        Rc::clone(&self.root)
    }

    pub fn names(&self) -> usize {
        self.entries.len()
    }

    /// A file without a name.
    pub fn anonymous(&mut self) -> Rc<File> {
        self.create(false)
    }

    pub fn uncached(&mut self) -> Rc<File> {
        self.create(true)
    }

    fn create(&mut self, is_uncached: bool) -> Rc<File> {
        self.files += 1;
        Rc::new(File { id: self.files, is_uncached, ..File::default() })
    }

    /// The last name of `path`, which starts at `folder` unless it is absolute.
    pub fn entry(&mut self, folder: &Rc<File>, path: &[u8]) -> Entry {
        let (parent, name) = split(path);
        Entry::new(&self.folder(folder, parent), name)
    }

    pub fn find(&mut self, folder: &Rc<File>, path: &[u8]) -> Rc<File> {
        if let (_, b"" | b"." | b"..") = split(path) {
            return self.folder(folder, path);
        }
        let entry = self.entry(folder, path);
        self.file(entry)
    }

    /// Like [`Self::find`], and notes the way back up.
    pub fn folder(&mut self, start: &Rc<File>, path: &[u8]) -> Rc<File> {
        let mut folder = Rc::clone(if path.starts_with(b"/") { &self.root } else { start });
        // Linux refuses a longer path, so this leaves out nothing that a real log holds.
        for name in path.split(|&byte| byte == b'/').take(PATH_MAX) {
            if matches!(name, b"" | b".") {
                continue;
            }
            let next = self.file(Entry::new(&folder, name));
            if name != b".." {
                self.link(Entry::new(&next, b".."), folder);
            }
            folder = next;
        }
        folder
    }

    pub fn file(&mut self, entry: Entry) -> Rc<File> {
        self.entries.get(&entry.key).cloned().unwrap_or_else(|| {
            let file = self.create(entry.is_uncached);
            self.link(entry, Rc::clone(&file));
            file
        })
    }

    pub fn link(&mut self, entry: Entry, file: Rc<File>) {
        self.entries.insert(entry.key, file);
    }

    /// Descriptors that are open keep the file.
    pub fn unlink(&mut self, entry: Entry) {
        self.entries.remove(&entry.key);
    }
}

const PATH_MAX: usize = 4096;

/// A path's folder, with its last slash, and its last name.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    let len = path.iter().rposition(|&byte| byte != b'/').map_or(path.len(), |last| last + 1);
    path[..len].split_at(memchr::memrchr(b'/', &path[..len]).map_or(0, |slash| slash + 1))
}
