//! Numbers the devices, files and classes that a trace names.

use std::hash::{DefaultHasher, Hasher};

use foldhash::HashMap;
use pageclock::ObjectId;

use super::Access;
use super::fields::{grouped, quoted, shortened};

const MAX_DEVICES: usize = 1 << 22;
const MAX_CLASSES: usize = 1 << 16;
/// With more devices than this, the summary gives only their number.
const NAMED: usize = 8;

/// A hash that is wide enough to stand for the text, which then need not be kept.
pub fn fingerprint(salt: u64, text: &[u8]) -> [u64; 2] {
    let mut hasher = DefaultHasher::new();
    hasher.write_u64(salt);
    hasher.write(text);
    let first = hasher.finish();
    hasher.write_u8(0xff);
    [first, hasher.finish()]
}

/// Numbers names from 0, as they appear, in memory that does not depend on their lengths.
#[derive(Default)]
struct Numbering(HashMap<Key, u32>);

/// A short name and its length, or a long one's fingerprint. Most are short, and cheaper so.
type Key = [u8; 20];

impl Numbering {
    /// The name's number, which is below `limit`.
    #[inline]
    fn number(&mut self, name: &[u8], limit: usize) -> Option<usize> {
        let mut key: Key = [u8::MAX; _];
        if name.len() < key.len() {
            key[0] = name.len() as u8;
            key[1..=name.len()].copy_from_slice(name);
        } else {
            key[4..].copy_from_slice(fingerprint(0, name).map(u64::to_le_bytes).as_flattened());
        }
        if let Some(&number) = self.0.get(&key) {
            return Some(number as usize);
        }
        let next = Some(self.0.len()).filter(|&next| next < limit)?;
        self.0.insert(key, next as u32);
        Some(next)
    }
}

/// Counts devices or files, and keeps the first few names.
pub struct Roster {
    kind: &'static str,
    count: u64,
    shown: Vec<String>,
}

impl Roster {
    pub fn new(kind: &'static str) -> Self {
        Self { kind, count: 0, shown: Vec::new() }
    }

    pub fn add(&mut self, name: impl FnOnce() -> String) -> ObjectId {
        if self.count < NAMED as u64 {
            self.shown.push(name());
            self.shown.sort();
            self.shown.dedup();
        }
        self.count += 1;
        ObjectId(self.count - 1)
    }

    /// Their number, and their names if they are few, unless there is only one.
    pub fn summary(&self) -> Option<String> {
        let count = format!("{} {}", grouped(self.count), self.kind);
        let are_few = self.count <= NAMED as u64;
        (self.count > 1)
            .then(|| if are_few { format!("{count}: {}", self.shown.join(", ")) } else { count })
    }
}

pub struct Devices {
    numbering: Numbering,
    roster: Roster,
    name: Vec<u8>,
    /// Letter case tells files apart, but not hosts or disks.
    are_files: bool,
}

impl Devices {
    pub fn new(are_files: bool) -> Self {
        let roster = Roster::new(if are_files { "files" } else { "devices" });
        Self { numbering: Numbering::default(), roster, name: Vec::new(), are_files }
    }

    pub fn forget(&mut self) {
        *self = Self::new(self.are_files);
    }

    pub fn summary(&self) -> Option<String> {
        self.roster.summary()
    }

    pub fn object<'l>(
        &mut self,
        parts: impl IntoIterator<Item = &'l [u8]>,
    ) -> Result<ObjectId, String> {
        self.name.clear();
        for part in parts {
            if part.is_empty() {
                return Err("the device is missing".into());
            }
            self.name.extend_from_slice(part);
            self.name.push(b'\n');
        }
        if !self.are_files {
            self.name.make_ascii_lowercase();
        }
        let number = self.numbering.number(&self.name, MAX_DEVICES).ok_or_else(|| {
            let kind = self.roster.kind;
            format!("there are more {kind} than the limit of {MAX_DEVICES}; add --limit N")
        })?;
        if number as u64 == self.roster.count {
            let parts = self.name.trim_ascii_end().split(|&byte| byte == b'\n');
            self.roster.add(|| quoted(&parts.collect::<Vec<_>>().join(&b' ')));
        }
        Ok(ObjectId(number as u64))
    }
}

/// The kinds of request whose hits are counted apart.
#[derive(Default)]
pub struct Classes {
    numbering: Numbering,
    names: Vec<String>,
}

impl Classes {
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Puts `accesses` in the class with this name.
    pub fn label(&mut self, name: &[u8], accesses: &mut [Access]) -> Result<(), String> {
        if accesses.is_empty() {
            return Ok(());
        }
        let number = self.numbering.number(name, MAX_CLASSES).ok_or_else(|| {
            format!(
                "there are more classes than the limit of {MAX_CLASSES}; use --class-column none"
            )
        })?;
        if number == self.names.len() {
            self.names.push(shortened(name));
        }
        accesses.iter_mut().for_each(|access| access.class = number as u16);
        Ok(())
    }
}
