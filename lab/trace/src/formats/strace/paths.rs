//! From the paths and descriptors in a call to the files that they mean.

use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::quality::FixedState;

use super::call::{Call, Descriptor, string};
use super::files::{self, Entry, File};
use super::processes::{Open, Process};
use super::system::System;
use crate::formats::fields::parse_number;

impl System {
    /// The calls that take paths and open nothing.
    pub(super) fn change_names(&mut self, process: &Process, call: &Call) -> Option<()> {
        let is_relative_to_descriptor = call.name.ends_with(b"at") || call.name == b"renameat2";
        let entry = |system: &mut Self, position: usize| -> Option<Entry> {
            let (folder, path) = match is_relative_to_descriptor {
                true => (call.argument(2 * position), call.argument(2 * position + 1)),
                false => (&b"AT_FDCWD"[..], call.argument(position)),
            };
            let folder = system.folder(process, folder)?;
            Some(system.tree.entry(&folder, &string(path)?))
        };
        match call.name {
            b"unlink" | b"unlinkat" | b"rmdir" => {
                let old = entry(self, 0)?;
                self.tree.unlink(old);
            }
            b"rename" | b"renameat" | b"renameat2" => {
                let (old, new) = (entry(self, 0)?, entry(self, 1)?);
                let (moved, replaced) = (self.tree.file(old), self.tree.file(new));
                match call.has("RENAME_EXCHANGE") || Rc::ptr_eq(&moved, &replaced) {
                    true => self.tree.link(old, replaced),
                    false => self.tree.unlink(old),
                }
                self.tree.link(new, moved);
            }
            b"link" | b"linkat" => {
                // A file from O_TMPFILE is named by its descriptor, in one of two ways.
                let path = string(call.argument(is_relative_to_descriptor.into()))?;
                let file = match path.strip_prefix(b"/proc/self/fd/") {
                    Some(descriptor) => self.folder(process, descriptor)?,
                    None if path.is_empty() => self.folder(process, call.argument(0))?,
                    None => entry(self, 0).map(|old| self.tree.file(old))?,
                };
                let new = entry(self, 1)?;
                self.tree.link(new, file);
            }
            b"truncate" | b"truncate64" => {
                let (entry, size) = (entry(self, 0)?, parse_number(call.argument_from_end(0), 10)?);
                self.tree.file(entry).truncate(size, self.page_size);
            }
            b"chdir" => {
                let old = process.folder.borrow().clone();
                process.folder.replace(self.tree.folder(&old, &string(call.argument(0))?));
            }
            b"fchdir" => _ = process.folder.replace(self.folder(process, call.arguments)?),
            _ => {}
        }
        Some(())
    }

    pub(super) fn open(
        &mut self,
        process: &Process,
        call: &Call,
        folder: &[u8],
        path: &[u8],
    ) -> Option<()> {
        let (path, new) = (string(path)?, Descriptor::new(call.outcome?)?);
        let folder = self.folder(process, folder)?;
        let file = match &new.path {
            _ if call.has("O_TMPFILE") => self.tree.anonymous(),
            Some(resolved) => {
                self.learn_folder(process, &folder, &path, resolved);
                self.shown(resolved)
            }
            None if call.has("O_DIRECTORY") => self.tree.folder(&folder, &path),
            None => self.tree.find(&folder, &path),
        };
        if call.name == b"creat"
            || ["O_TRUNC", "O_TMPFILE"].iter().any(|flag| call.has(flag))
            || call.has("O_CREAT") && call.has("O_EXCL")
        {
            file.truncate(0, self.page_size);
        }
        let open = Open::new(file, new.path.as_ref().unwrap_or(&path), Some(0));
        open.appends.set(call.has("O_APPEND"));
        open.shown_as.set(new.path.as_deref().map(hash));
        let holder = self.processes.holder_of_new(process.clone(), new.number);
        holder.set(new.number, open, call.has("O_CLOEXEC"));
        Some(())
    }

    /// `-y` resolves the path that is opened, but not one that is later deleted or renamed. So
    /// this notes which folder the typed path led to, from the working folder or through a link.
    fn learn_folder(&mut self, process: &Process, start: &Rc<File>, typed: &[u8], resolved: &[u8]) {
        let ((typed, name), (resolved, real_name)) = (files::split(typed), files::split(resolved));
        if name != real_name || typed == resolved || !resolved.starts_with(b"/") {
            return;
        }
        let real = self.tree.folder(start, resolved);
        match files::split(typed) {
            (b"", b"" | b".") if Rc::ptr_eq(start, &process.folder.borrow()) => {
                process.folder.replace(real);
            }
            (_, b"" | b"." | b"..") => {}
            _ => {
                let entry = self.tree.entry(start, typed);
                self.tree.link(entry, real);
            }
        }
    }

    /// What a descriptor or `AT_FDCWD` stands for.
    fn folder(&mut self, process: &Process, text: &[u8]) -> Option<Rc<File>> {
        let Some(rest) = text.strip_prefix(b"AT_FDCWD") else {
            return Some(Rc::clone(&self.open_file(process, text)?.file));
        };
        if let Some(path) = Descriptor::path(rest) {
            process.folder.replace(self.tree.folder(&self.tree.root(), &path));
        }
        Some(process.folder.borrow().clone())
    }

    /// The file at a path that `-y` shows. What is no file has a name such as `pipe:[71]`.
    fn shown(&mut self, path: &[u8]) -> Rc<File> {
        self.shows_paths = true;
        match path.starts_with(b"/") {
            true => self.tree.find(&self.tree.root(), path),
            false => self.tree.uncached(),
        }
    }

    /// The file behind the descriptor that `text` starts with. One whose opening is not traced is
    /// known by its path with `-y`, or else by its number.
    pub(super) fn open_file(&mut self, process: &Process, text: &[u8]) -> Option<Rc<Open>> {
        let Descriptor { number, path, is_deleted } = Descriptor::new(text)?;
        let (known, shown_as) = (process.get(number), path.as_deref().map(hash));
        if let Some(open) = &known
            && (path.is_none() || is_deleted || open.shown_as.get() == shown_as)
        {
            return known;
        }
        let (file, name) = match path {
            Some(path) if is_deleted => (self.shown(&[&path, &b" (deleted)"[..]].concat()), path),
            Some(path) => (self.shown(&path), path),
            None => (self.tree.anonymous(), format!("descriptor {number}").into_bytes().into()),
        };
        // The path of an open file changes when it is renamed.
        let open = known.filter(|open| Rc::ptr_eq(&open.file, &file)).unwrap_or_else(|| {
            let open = Open::new(file, &name, None);
            process.set(number, Rc::clone(&open), false);
            open
        });
        open.shown_as.set(shown_as);
        Some(open)
    }
}

fn hash(path: &[u8]) -> u64 {
    FixedState::default().hash_one(path)
}
