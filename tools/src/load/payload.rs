//! Data of a chosen kind for writes: a pattern, zeros, or a mix that compresses to a given share.

use anyhow::{Context, Result, bail, ensure};

/// Bytes that repeat from the start of each request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pattern {
    bytes: Vec<u8>,
    /// The places of eight bytes that hold the request's offset in its file.
    offsets: Vec<usize>,
}

impl Pattern {
    /// A pattern as fio writes one: any sequence of `0x5a5a`, `"text"`, `1234` and `%o`.
    pub(crate) fn parse(mut text: &str) -> Result<Self> {
        const EXPECTED: &str = "expected a pattern such as 0xdeadbeef, \"text\", 1234 or %o";

        let (mut bytes, mut offsets) = (Vec::new(), Vec::new());
        while !text.is_empty() {
            if let Some(rest) = text.strip_prefix('"') {
                let (string, rest) = rest.split_once('"').context(EXPECTED)?;
                bytes.extend(string.bytes());
                text = rest;
            } else if let Some(rest) = text.strip_prefix("%o") {
                offsets.push(bytes.len());
                bytes.extend([0; 8]);
                text = rest;
            } else if text.starts_with('\'') {
                bail!("a pattern from a file is not supported; write it out, as in 0xdeadbeef");
            } else if is_hexadecimal(text.as_bytes()) {
                let digits;
                (digits, text) = number(&text[2..], |_, byte| byte.is_ascii_hexdigit());
                ensure!(!digits.is_empty(), EXPECTED);
                let digits = format!("{}{digits}", "0".repeat(digits.len() % 2));
                for start in (0..digits.len()).step_by(2) {
                    bytes.push(u8::from_str_radix(&digits[start..start + 2], 16)?);
                }
            } else {
                let digits;
                (digits, text) =
                    number(text, |place, byte| byte.is_ascii_digit() || (place, byte) == (0, b'-'));
                let value: i32 = digits.parse().ok().context(EXPECTED)?;
                let length = (4 - value.leading_zeros() as usize / 8).max(1);
                bytes.extend(&value.to_le_bytes()[..length]);
            }
        }
        ensure!(!bytes.is_empty(), EXPECTED);
        Ok(Self { bytes, offsets })
    }

    /// Fills `buffer` as for a request at `position` in its file.
    pub(crate) fn fill(&self, buffer: &mut [u8], position: u64) {
        let mut filled = self.bytes.len().min(buffer.len());
        buffer[..filled].copy_from_slice(&self.bytes[..filled]);
        for &place in &self.offsets {
            let field = buffer.iter_mut().skip(place).zip(position.to_le_bytes());
            field.for_each(|(byte, value)| *byte = value);
        }
        while filled < buffer.len() {
            let more = filled.min(buffer.len() - filled);
            buffer.copy_within(..more, filled);
            filled += more;
        }
    }
}

fn is_hexadecimal(text: &[u8]) -> bool {
    matches!(text, [b'0', b'x' | b'X', ..])
}

/// Splits off the digits that `text` starts with. The `0x` of the next number ends them.
fn number(text: &str, is_digit: fn(usize, u8) -> bool) -> (&str, &str) {
    let bytes = text.as_bytes();
    let is_end = |&place: &usize| !is_digit(place, bytes[place]) || is_hexadecimal(&bytes[place..]);
    text.split_at((0..bytes.len()).find(is_end).unwrap_or(bytes.len()))
}

/// What a job writes: in each chunk random bytes, and then a share of a pattern or of zeros.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Payload {
    pub(crate) pattern: Option<Pattern>,
    /// The percentage of each chunk that is not random.
    pub(crate) compressible: u64,
    pub(crate) chunk: u64,
}

impl Payload {
    /// Overwrites the part of `random` that is not to be random. A shorter buffer gets the first
    /// bytes of what a longer one gets.
    pub(super) fn apply(&self, random: &mut [u8], position: u64) {
        let plain = |bytes: &mut [u8]| match &self.pattern {
            Some(pattern) => pattern.fill(bytes, position),
            None => bytes.fill(0),
        };
        if self.compressible == 100 {
            return plain(random);
        }
        let kept = (self.chunk * (100 - self.compressible) / 100) as usize;
        let chunks = random.chunks_mut(self.chunk as usize);
        chunks.filter_map(|chunk| chunk.get_mut(kept..)).for_each(plain);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_joins_numbers_text_and_the_offset() {
        let mut bytes = [9; 19];
        Pattern::parse("0xabc0x01258\"Hi\"%o").unwrap().fill(&mut bytes, 0x0302);
        assert_eq!(bytes, *b"\x0a\xbc\x00\x12\x58Hi\x02\x03\0\0\0\0\0\0\x0a\xbc\x00\x12");
        for text in ["", "\"\"", "0x", "\"open", "zz", "%d", "-", "99999999999", "'file'", "é"] {
            assert!(Pattern::parse(text).is_err(), "{text}");
        }
    }
}
