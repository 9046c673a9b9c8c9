//! Undoes compression and text encodings.

use std::fmt::{self, Display};
use std::io::{self, Cursor, Read};

use super::encoding::Encoding;

/// How much of a trace decides its format.
pub const HEAD: usize = 1 << 16;

/// A stream whose first bytes have been looked at.
pub struct Peeked {
    pub head: Vec<u8>,
    rest: Box<dyn Read>,
    /// The layers taken off so far, outermost first.
    pub layers: Vec<&'static str>,
}

impl Peeked {
    pub fn new(mut rest: Box<dyn Read>, layers: Vec<&'static str>) -> Result<Self, String> {
        let mut head = Vec::with_capacity(HEAD);
        rest.by_ref().take(HEAD as u64).read_to_end(&mut head).map_err(|e| e.to_string())?;
        Ok(Self { head, rest, layers })
    }

    pub fn into_reader(self) -> Box<dyn Read> {
        Box::new(Cursor::new(self.head).chain(self.rest))
    }

    /// The shell's command that prints `FILE` without its compression, if it has any.
    pub fn unpacker(&self) -> Option<String> {
        let mut tools = self.layers.iter().filter(|layer| !layer.starts_with("UTF"));
        let first = format!("{} -dc FILE", tools.next()?);
        Some(tools.fold(first, |command, tool| format!("{command} | {tool} -dc")))
    }

    pub fn decompress(self) -> Result<Self, String> {
        let unpack_first = |kind| {
            Err(format!("this is {kind}; unpack it first, into a file or into a pipe to `-`"))
        };
        let unpacked = match self.head[..] {
            [0x1f, 0x8b, 8, ..] => {
                self.through("gzip", |raw| Ok(flate2::read::MultiGzDecoder::new(raw)))
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
                self.through("xz", |raw| Ok(liblzma::read::XzDecoder::new_multi_decoder(raw)))
            }
            // The second is a skippable frame, with which pzstd starts.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                self.through("zstd", |raw| {
                    let mut decoder = zstd::Decoder::new(raw)?;
                    // Large traces are published with `--long=31`.
                    decoder.window_log_max(if usize::BITS < 64 { 30 } else { 31 })?;
                    Ok(decoder)
                })
            }
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', ..] => unpack_first("compressed with bzip2"),
            [0x04, 0x22, 0x4d, 0x18, ..] => unpack_first("compressed with lz4"),
            [b'7', b'z', 0xbc, 0xaf, ..] => unpack_first("a 7z archive"),
            [b'R', b'a', b'r', b'!', 0x1a, ..] => unpack_first("a rar archive"),
            [b'P', b'K', 3, 4, ..] => unpack_first("a zip archive or a workbook"),
            _ if self.head.get(257..263).is_some_and(|m| m == b"ustar\0" || m == b"ustar ") => {
                unpack_first("a tar archive")
            }
            _ => return Ok(self),
        }?;
        // A download is sometimes compressed again on its way.
        match unpacked.layers.len() {
            0..=2 => unpacked.decompress(),
            _ => Err("this is compressed more than twice; unpack it first".into()),
        }
    }

    /// Turns UTF-16 and UTF-32 into UTF-8.
    pub fn decode(self) -> Result<Self, String> {
        match Encoding::of(&self.head) {
            Some(encoding) => self.through(encoding.name, |raw| Ok(encoding.decoder(raw))),
            None => Ok(self),
        }
    }

    fn through<R: Read + 'static>(
        mut self,
        name: &'static str,
        layer: impl FnOnce(Box<dyn Read>) -> io::Result<R>,
    ) -> Result<Self, String> {
        let mut layers = std::mem::take(&mut self.layers);
        layers.push(name);
        let inner =
            layer(Box::new(Beneath(self.into_reader()))).map_err(|error| error.to_string())?;
        Self::new(Box::new(Layer { name, inner }), layers)
    }
}

/// Marks the errors that come from under a layer, which are not its fault.
struct Beneath(Box<dyn Read>);

#[derive(Debug)]
struct Explained(String);

impl Display for Explained {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Explained {}

impl Read for Beneath {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|e| io::Error::new(e.kind(), Explained(e.to_string())))
    }
}

/// Says in which layer an error arose.
struct Layer<R> {
    name: &'static str,
    inner: R,
}

impl<R: Read> Read for Layer<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).map_err(|error| {
            if error.get_ref().is_some_and(|cause| cause.is::<Explained>()) {
                return error;
            }
            // zstd and xz tell a want of memory from damage only in their words.
            let cause = match self.name {
                name if error.to_string().contains("memory") => format!(
                    "unpacking this {name} data needs more memory than is allowed ({error}); \
                     unpack it with `{name} -d` where there is more, or compress it with a smaller \
                     window"
                ),
                name => format!("the {name} data is truncated or damaged ({error})"),
            };
            io::Error::new(error.kind(), cause)
        })
    }
}
