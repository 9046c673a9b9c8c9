//! Takes one of strace's lines apart: `[pid 41] 12:00:01 pread64(3</db>, "ab"..., 4096, 0) = 4096`.

use memchr::memmem;

use crate::formats::fields::parse_number;

/// What follows the process's number and the times.
pub enum Entry<'l> {
    Call(&'l [u8]),
    /// The start of a call that another thread's line interrupts.
    Unfinished(&'l [u8]),
    /// The rest of that call.
    Resumed(&'l [u8]),
    Exit,
    Signal,
}

/// The process, or 0 if the line names none, and what it did. `None` is the program's own output.
pub fn entry(line: &[u8]) -> Option<(u64, Entry<'_>)> {
    let (mut rest, mut process) = (line.trim_ascii(), None);
    // Numbers and brackets: the process, times, the call's number and its address.
    while let [b'[' | b'(' | b'0'..=b'9', ..] = rest {
        let end = match rest[0] {
            b'[' => memchr::memchr(b']', rest)?,
            b'(' => memchr::memchr(b')', rest)?,
            _ => rest.iter().position(u8::is_ascii_whitespace)?,
        };
        let field = rest[..end].strip_prefix(b"[pid").unwrap_or(&rest[..end]).trim_ascii();
        let digits = field.split(|&byte| byte == b'<').next()?;
        // With `-ttt` a first number is a time, but that has a fraction.
        process = process.or(parse_number(digits, 10));
        rest = rest[end + 1..].trim_ascii_start();
    }
    let entry = if rest.starts_with(b"+++") {
        Entry::Exit
    } else if rest.starts_with(b"---") {
        Entry::Signal
    } else if rest.starts_with(b"<...") {
        Entry::Resumed(&rest[memmem::find(rest, b"resumed>")? + "resumed>".len()..])
    } else {
        name(rest)?;
        match rest
            .strip_suffix(b"...>")
            .and_then(|rest| rest.trim_ascii_end().strip_suffix(b"<unfinished"))
        {
            Some(start) => Entry::Unfinished(start),
            None => Entry::Call(rest),
        }
    };
    Some((process.unwrap_or(0), entry))
}

/// The name of the call that `text` starts with.
pub fn name(text: &[u8]) -> Option<&[u8]> {
    let len = text.iter().position(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_')?;
    (len > 0 && text[len] == b'(').then(|| &text[..len])
}

pub struct Call<'l> {
    pub name: &'l [u8],
    pub arguments: &'l [u8],
    /// What follows the `=`, unless the line is cut short.
    pub outcome: Option<&'l [u8]>,
}

impl<'l> Call<'l> {
    pub fn new(text: &'l [u8]) -> Option<Self> {
        let name = name(text)?;
        let rest = &text[name.len() + 1..];
        let split = memchr::memrchr_iter(b'=', rest).find_map(|equals| {
            let arguments = rest[..equals].trim_ascii_end().strip_suffix(b")")?;
            Some((arguments, Some(rest[equals + 1..].trim_ascii())))
        });
        let (arguments, outcome) = split.unwrap_or((rest, None));
        Some(Self { name, arguments, outcome })
    }

    /// The result, unless the call failed.
    pub fn result(&self) -> Option<u64> {
        Descriptor::new(self.outcome?).map(|result| result.number)
    }

    /// An argument, counted from the last, behind any strings.
    pub fn argument_from_end(&self, position: usize) -> &'l [u8] {
        self.arguments.rsplit(|&byte| byte == b',').nth(position).unwrap_or_default().trim_ascii()
    }

    /// The first string, with its escapes, and the arguments after it.
    pub fn path(&self) -> Option<(&'l [u8], &'l [u8])> {
        let start = memchr::memchr(b'"', self.arguments)? + 1;
        let end = memchr::memrchr(b'"', self.arguments).filter(|&end| end >= start)?;
        Some((&self.arguments[start..end], &self.arguments[end..]))
    }
}

/// `3`, or with `-y`, `3</etc/passwd>`.
pub struct Descriptor<'l> {
    pub number: u64,
    pub path: Option<&'l [u8]>,
}

impl<'l> Descriptor<'l> {
    /// The one that `text` starts with.
    pub fn new(text: &'l [u8]) -> Option<Self> {
        let len = text.iter().position(|byte| !byte.is_ascii_alphanumeric());
        let (digits, rest) = text.split_at(len.unwrap_or(text.len()));
        // strace escapes any `>` in a path.
        let path =
            rest.strip_prefix(b"<").and_then(|path| Some(&path[..memchr::memchr(b'>', path)?]));
        Some(Self { number: parse_number(digits, 10)?, path })
    }
}
