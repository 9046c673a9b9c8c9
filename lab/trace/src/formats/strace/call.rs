//! Takes one of strace's lines apart: `[pid 41] 12:00:01 pread64(3</db>, "ab"..., 4096, 0) = 4096`.

use std::borrow::Cow;

use memchr::memmem;

use crate::formats::fields::parse_number;

/// What follows the process's number and the times.
pub enum Entry<'l> {
    Call(&'l [u8]),
    /// The start of a call that another thread's line interrupts.
    Unfinished(&'l [u8]),
    /// The rest of that call.
    Resumed {
        name: &'l [u8],
        rest: &'l [u8],
    },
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
        let (name, rest) = rest.split_at(memmem::find(rest, b"resumed>")?);
        Entry::Resumed { name: name["<...".len()..].trim_ascii(), rest: &rest["resumed>".len()..] }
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

/// On standard error, `strace: Process 7 attached` can cut into the line of a fork.
pub fn before_message(line: &[u8]) -> Option<&[u8]> {
    Some(&line[..memmem::rfind(line.strip_suffix(b" attached")?, b"strace: Process ")?])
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

    /// An argument, counted from 0, or nothing if there are fewer.
    pub fn argument(&self, position: usize) -> &'l [u8] {
        let mut depth = 0_i64;
        let mut commas = outside_text(self.arguments).filter(|&at| {
            let byte = self.arguments[at];
            depth += i64::from(b"([{".contains(&byte)) - i64::from(b")]}".contains(&byte));
            byte == b',' && depth == 0
        });
        let start = match position.checked_sub(1) {
            Some(before) => commas.nth(before).map_or(self.arguments.len(), |comma| comma + 1),
            None => 0,
        };
        self.arguments[start..commas.next().unwrap_or(self.arguments.len())].trim_ascii()
    }

    /// Whether the arguments name `flag`. A file's name does not count.
    pub fn has(&self, flag: &str) -> bool {
        self.after(flag).is_some()
    }

    /// The number that follows a label such as `st_size=`.
    pub fn field(&self, label: &str) -> Option<u64> {
        Some(Descriptor::new(self.after(label)?)?.number)
    }

    fn after(&self, word: &str) -> Option<&'l [u8]> {
        memmem::find(self.arguments, word.as_bytes())?;
        outside_text(self.arguments)
            .find_map(|at| self.arguments[at..].strip_prefix(word.as_bytes()))
    }
}

/// The positions that are in neither a string nor a path of `-y`.
fn outside_text(text: &[u8]) -> impl Iterator<Item = usize> {
    let (mut closer, mut is_escaped) = (None, false);
    (0..text.len()).filter(move |&at| {
        let was_escaped = std::mem::take(&mut is_escaped);
        match (closer, &text[at..]) {
            (None, [b'"', ..]) => closer = Some(b'"'),
            (None, [b'<', b'/', ..]) => closer = Some(b'>'),
            (None, _) => return true,
            _ if was_escaped => {}
            (Some(end), _) if text[at] == end => closer = None,
            _ => is_escaped = text[at] == b'\\',
        }
        false
    })
}

/// What stands between an argument's quotes.
pub fn string(argument: &[u8]) -> Option<Cow<'_, [u8]>> {
    let inner = argument.strip_prefix(b"\"")?;
    Some(unescape(&inner[..memchr::memrchr(b'"', inner)?]))
}

/// What a pointer pointed to before the call, as in `[4096] => [8192]`.
pub fn bracketed(argument: &[u8]) -> &[u8] {
    let inner = argument.strip_prefix(b"[").unwrap_or(argument);
    inner.split(|&byte| byte == b']').next().unwrap_or(inner)
}

/// Undoes the escapes of `-xx`, which hide even slashes. Others are alike wherever a name stands.
fn unescape(text: &[u8]) -> Cow<'_, [u8]> {
    let byte = |escape: &[u8]| Some(parse_number(escape.strip_prefix(b"\\x")?, 16)? as u8);
    let bytes = text.starts_with(b"\\x").then(|| text.chunks(4).map(byte).collect::<Option<_>>());
    bytes.flatten().map_or(Cow::Borrowed(text), Cow::Owned)
}

/// `3`, or with `-y`, `3</etc/passwd>`.
pub struct Descriptor<'l> {
    pub number: u64,
    pub path: Option<Cow<'l, [u8]>>,
    pub is_deleted: bool,
}

impl<'l> Descriptor<'l> {
    /// The one that `text` starts with.
    pub fn new(text: &'l [u8]) -> Option<Self> {
        let len = text.iter().position(|byte| !byte.is_ascii_alphanumeric());
        let (digits, rest) = text.split_at(len.unwrap_or(text.len()));
        let (number, path) = (parse_number(digits, 10)?, Self::path(rest));
        // Versions differ in whether the mark stands inside the brackets.
        let is_deleted = path.as_ref().is_some_and(|path| {
            path.ends_with(b" (deleted)")
                || memchr::memchr(b'>', rest)
                    .is_some_and(|end| rest[end..].starts_with(b">(deleted)"))
        });
        Some(Self { number, path, is_deleted })
    }

    /// The `<PATH>` that `text` starts with. strace escapes any `<` or `>` in a path, and `-yy`
    /// adds a device's numbers in further brackets.
    pub fn path(text: &'l [u8]) -> Option<Cow<'l, [u8]>> {
        let path = text.strip_prefix(b"<")?;
        Some(unescape(&path[..memchr::memchr2(b'>', b'<', path)?]))
    }
}
