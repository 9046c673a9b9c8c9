//! Undoes compression and text encodings.

use std::io::{self, BufRead, BufReader, Cursor, Read};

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

    pub fn decompress(self) -> Result<Self, String> {
        let unpack_first = |kind| Err(format!("this is {kind}; unpack it, or pipe it in as `-`"));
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

    /// Turns UTF-16 into UTF-8.
    pub fn decode(self) -> Result<Self, String> {
        let is_ascii_in = |unit: fn([u8; 2]) -> u16| {
            let (pairs, _) = self.head.as_chunks();
            let is_text = |&pair| matches!(unit(pair), 9 | 10 | 13 | 32..127);
            !pairs.is_empty() && pairs.iter().take(32).all(is_text)
        };
        let unit = match self.head[..] {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
                return Err("this is UTF-32; save it as UTF-8".into());
            }
            [0xff, 0xfe, ..] => u16::from_le_bytes,
            [0xfe, 0xff, ..] => u16::from_be_bytes,
            _ if is_ascii_in(u16::from_le_bytes) => u16::from_le_bytes,
            _ if is_ascii_in(u16::from_be_bytes) => u16::from_be_bytes,
            _ => return Ok(self),
        };
        self.through("UTF-16", |raw| {
            Ok(Utf16 { raw: BufReader::new(raw), unit, decoded: Cursor::default() })
        })
    }

    fn through<R: Read + 'static>(
        mut self,
        name: &'static str,
        layer: impl FnOnce(Box<dyn Read>) -> io::Result<R>,
    ) -> Result<Self, String> {
        let mut layers = std::mem::take(&mut self.layers);
        layers.push(name);
        let inner = layer(self.into_reader()).map_err(|error| error.to_string())?;
        Self::new(Box::new(Layer { name, inner }), layers)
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
            let cause = format!("the {} data is truncated or damaged ({error})", self.name);
            io::Error::new(error.kind(), cause)
        })
    }
}

struct Utf16 {
    raw: BufReader<Box<dyn Read>>,
    unit: fn([u8; 2]) -> u16,
    decoded: Cursor<Vec<u8>>,
}

impl Utf16 {
    fn next_unit(&mut self) -> io::Result<u16> {
        let mut pair = [0; 2];
        self.raw.read_exact(&mut pair).map(|()| (self.unit)(pair))
    }
}

impl Read for Utf16 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.fill_buf()?.is_empty() {
            let mut units = Vec::new();
            // A run never ends between the halves of a surrogate pair.
            while (units.len() < HEAD || matches!(units.last(), Some(0xd800..0xdc00)))
                && units.len() <= HEAD
                && !self.raw.fill_buf()?.is_empty()
            {
                units.push(self.next_unit()?);
            }
            self.decoded =
                Cursor::new(String::from_utf16(&units).map_err(io::Error::other)?.into());
        }
        self.decoded.read(buffer)
    }
}
