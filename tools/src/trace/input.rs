//! A trace's bytes: decompressed, turned into UTF-8 if they are UTF-16, and buffered so that a
//! reader can look at them in place.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};

const BUFFER: usize = 128 << 10;

/// The buffer doubles only up to this step, so that the longest line takes little more than itself.
const MAX_GROWTH: usize = 4 << 20;

/// Compression inside compression happens, as when a server compresses a download again.
const MAX_LAYERS: usize = 3;

type Stream = Box<dyn Read + Send>;

/// A hidden bar, whose position is how many stored bytes have been read. Any thread may look.
pub(super) type Progress = indicatif::ProgressBar;

pub(super) struct Input {
    source: Stream,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    compression: Option<&'static str>,
    /// A failure met while looking ahead. It is reported once the bytes before it have been used.
    failure: Option<io::Error>,
    has_ended: bool,
}

impl Input {
    pub(super) fn of_file(path: &Path, progress: &Progress) -> Result<Self> {
        Self::open(Box::new(File::open(path).context("cannot open")?), progress)
    }

    pub(super) fn open(source: Stream, progress: &Progress) -> Result<Self> {
        let mut input = Self::over(Box::new(progress.wrap_read(source)), None);
        for _ in 0..MAX_LAYERS {
            let Some(name) = compression(input.peek(10)) else { break };
            input = Self::over(decoder(name, input)?, Some(name));
        }
        if let Some((what, advice)) = archive(input.peek(262)) {
            bail!("this is {what}; {advice}");
        }
        Ok(input)
    }

    fn over(source: Stream, compression: Option<&'static str>) -> Self {
        let buffer = vec![0; 4096];
        Self { source, buffer, start: 0, end: 0, compression, failure: None, has_ended: false }
    }

    /// The same input as UTF-8 without a byte-order mark.
    pub(super) fn into_text(mut self) -> Self {
        if let Some(decode) = utf16(self.peek(64)) {
            let text = Utf16 { input: self, decode, text: io::Cursor::default() };
            self = Self::over(Box::new(text), None);
        }
        if self.peek(3).starts_with("\u{feff}".as_bytes()) {
            self.consume(3);
        }
        self
    }

    pub(super) fn is_utf16(&mut self) -> bool {
        utf16(self.peek(64)).is_some()
    }

    /// The next `length` bytes, or as many as there are.
    pub(super) fn peek(&mut self, length: usize) -> &[u8] {
        while self.end - self.start < length && self.read_more() {}
        &self.buffer[self.start..self.end.min(self.start + length)]
    }

    #[inline]
    pub(super) fn buffered(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// The latest bytes that were moved past, until more are read.
    pub(super) fn consumed(&self) -> &[u8] {
        &self.buffer[..self.start]
    }

    /// Moves past `length` buffered bytes, and returns them.
    #[inline]
    pub(super) fn consume(&mut self, length: usize) -> &[u8] {
        self.start += length;
        &self.buffer[self.start - length..self.start]
    }

    /// Buffers more bytes, or returns false at the end or on a [failure](Self::take_failure).
    pub(super) fn read_more(&mut self) -> bool {
        if self.end == self.buffer.len() {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
            if self.buffer.len() < BUFFER.max(2 * self.end) {
                self.buffer.resize(self.buffer.len() + self.buffer.len().min(MAX_GROWTH), 0);
            }
        }
        while !self.has_ended {
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.has_ended = true,
                Ok(length) => {
                    self.end += length;
                    return true;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => (self.failure, self.has_ended) = (Some(error), true),
            }
        }
        false
    }

    /// Why the input ended early, if it did.
    pub(super) fn take_failure(&mut self) -> Option<anyhow::Error> {
        let error = self.failure.take()?;
        Some(match self.compression {
            Some(name) => anyhow!("the {name} data is damaged or cut short ({error})"),
            None => anyhow!("cannot read: {error}"),
        })
    }
}

impl Read for Input {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.buffered().is_empty() && !self.read_more() {
            return self.failure.take().map_or(Ok(0), Err);
        }
        let length = out.len().min(self.buffered().len());
        out[..length].copy_from_slice(self.consume(length));
        Ok(length)
    }
}

fn compression(head: &[u8]) -> Option<&'static str> {
    match head {
        [0x1f, 0x8b, 8, ..=0x1f, ..] => Some("gzip"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some("zstd"),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some("xz"),
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, 0x41 | 0x72, ..] => Some("bzip2"),
        _ => None,
    }
}

fn decoder(name: &str, input: Input) -> io::Result<Stream> {
    let input = BufReader::with_capacity(32 << 10, input);
    Ok(match name {
        "gzip" => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
        "xz" => Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(input)),
        "bzip2" => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
        _ => {
            let mut decoder = zstd::Decoder::with_buffer(input)?;
            // Large public traces are packed with `zstd --long=31`.
            decoder.window_log_max(if usize::BITS == 64 { 31 } else { 30 })?;
            Box::new(decoder)
        }
    })
}

/// Files that hold a trace, but in a form that another tool must unpack.
fn archive(head: &[u8]) -> Option<(&'static str, &'static str)> {
    Some(match head {
        [b'P', b'K', 3, 4, ..] => {
            ("a zip archive or a spreadsheet", "unpack it, or save it as CSV")
        }
        [4, 0x22, 0x4d, 0x18, ..] => ("lz4 data", "pipe it through lz4 -dc and read from -"),
        [7, 0x74, 0x61, 0x65, ..] | [0x65, 0x61, 0x74, 7, ..] => {
            ("blktrace's binary output", "pipe it through blkparse -i FILE and read from -")
        }
        [0xff, 0xfe, 0, 0, _, 0, 0, 0, _, 0, 0, 0, ..]
        | [0, 0, 0xfe, 0xff, 0, 0, 0, _, 0, 0, 0, ..] => ("UTF-32 text", "save it as UTF-8"),
        _ if head.get(257..) == Some(b"ustar") => ("a tar archive", "unpack the trace from it"),
        _ => return None,
    })
}

/// How to decode the text, if it is UTF-16 by its mark or by a zero beside each character.
fn utf16(head: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    let units = head.as_chunks::<2>().0;
    let orders: [fn([u8; 2]) -> u16; 2] = [u16::from_le_bytes, u16::from_be_bytes];
    orders.into_iter().find(|&decode| {
        let mut units = units.iter().map(|&unit| decode(unit));
        let is_ascii = |unit| matches!(unit, 9 | 10 | 13 | 32..=126);
        match units.next() {
            Some(0xfeff) => units.all(|unit| unit != 0),
            Some(first) => is_ascii(first) && units.all(is_ascii),
            None => false,
        }
    })
}

struct Utf16 {
    input: Input,
    decode: fn([u8; 2]) -> u16,
    text: io::Cursor<String>,
}

impl Read for Utf16 {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.text.position() == self.text.get_ref().len() as u64 {
            let decode = self.decode;
            let mut units = self.input.peek(8192).as_chunks::<2>().0;
            if let [before @ .., last] = units
                && !before.is_empty()
                && (0xd800..0xdc00).contains(&decode(*last))
            {
                units = before;
            }
            let characters = char::decode_utf16(units.iter().map(|&unit| decode(unit)));
            let text = characters.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect();
            let length = 2 * units.len();
            self.text = io::Cursor::new(text);
            if self.input.consume(length).is_empty() {
                return self.input.failure.take().map_or(Ok(0), Err);
            }
        }
        self.text.read(out)
    }
}
