//! A call's arguments, read only as far as they are needed.
//!
//! On standard error, other output can land after those printed on entry, so numbers and flags are
//! read from their start and whatever follows them is ignored.

use crate::trace::fields::{hexadecimal, leading_digits};
use crate::trace::problem::Problem;

pub(super) const AT_FDCWD: i32 = -100;

/// A descriptor as the log prints it.
#[derive(Clone, Copy)]
pub(super) struct Fd<'a> {
    pub(super) number: i32,
    /// What `-y` says that it is, still escaped. Empty without `-y`.
    pub(super) label: &'a [u8],
    pub(super) is_deleted: bool,
}

impl<'a> Fd<'a> {
    pub(super) fn bare(number: i32) -> Self {
        Self { number, label: b"", is_deleted: false }
    }

    /// The descriptor that `text` starts with, and what follows it.
    #[inline]
    pub(super) fn leading(text: &'a [u8]) -> Result<(Self, &'a [u8]), Problem> {
        let number = match text {
            [b'-', digits @ ..] => leading_number(digits).map(|(n, rest)| (n.wrapping_neg(), rest)),
            [b'A', ..] => text.strip_prefix(b"AT_FDCWD").map(|rest| (AT_FDCWD as u64, rest)),
            _ => leading_number(text),
        };
        let (number, rest) = number.ok_or_else(|| Problem::expected("a descriptor", text))?;
        let rest = rest.strip_prefix(b" /* AT_FDCWD */").unwrap_or(rest);
        let mut fd = Self::bare(number as i32);
        let Some(end) = label_end(rest) else { return Ok((fd, rest)) };
        let (label, rest) = (&rest[1..end], &rest[end + 1..]);
        fd.label = label.strip_suffix(b" (deleted)").unwrap_or(label);
        fd.is_deleted = fd.label.len() < label.len() || rest.starts_with(b"(deleted)");
        Ok((fd, rest))
    }
}

/// Where the label that `text` starts with has its `>`. Sockets and devices have others inside,
/// and so do paths in old versions of strace.
#[inline]
fn label_end(text: &[u8]) -> Option<usize> {
    if !text.starts_with(b"<") {
        return None;
    }
    let is_end = |&at: &usize| match &text[at + 1..] {
        [] | [b',' | b']' | b'}', b' ', ..] | [b',' | b']'] | [b' ', b'[' | b'(', ..] => true,
        rest => rest.starts_with(b"(deleted)"),
    };
    memchr::memchr_iter(b'>', text).find(is_end).or_else(|| memchr::memchr(b'>', text))
}

/// The arguments that have not been read yet.
#[derive(Clone, Copy)]
pub(super) struct Arguments<'a>(pub(super) &'a [u8]);

impl<'a> Arguments<'a> {
    #[inline]
    pub(super) fn fd(&mut self) -> Result<Fd<'a>, Problem> {
        let (fd, rest) = Fd::leading(self.0)?;
        self.0 = rest;
        self.next();
        Ok(fd)
    }

    /// The next argument, which is empty if there is none.
    #[inline]
    pub(super) fn next(&mut self) -> &'a [u8] {
        let (text, mut at, mut depth) = (self.0, 0, 0_usize);
        while let Some(&byte) = text.get(at) {
            match byte {
                b',' if depth == 0 => break,
                b'"' => at += string_end(&text[at..]),
                b'<' if at > 0 && text[at - 1].is_ascii_digit() => {
                    at += label_end(&text[at..]).unwrap_or(0);
                }
                b'[' | b'{' | b'(' => depth += 1,
                b']' | b'}' | b')' => depth = depth.saturating_sub(1),
                _ => {}
            }
            at += 1;
        }
        self.0 = text.get(at + 1..).unwrap_or_default().trim_ascii_start();
        &text[..at.min(text.len())]
    }

    /// Takes the last argument, which must be a number or flags.
    #[inline]
    pub(super) fn last(&mut self) -> &'a [u8] {
        let comma = self.0.iter().rposition(|&byte| byte == b',');
        let (before, last) = self.0.split_at(comma.unwrap_or(0));
        self.0 = before;
        last.strip_prefix(b",").unwrap_or(last).trim_ascii_start()
    }

    /// The text from the value of the field `name` on, such as `st_size=`, in any argument.
    pub(super) fn field(self, name: &str) -> Option<&'a [u8]> {
        let name = name.as_bytes();
        let mut ends = memchr::memchr_iter(b'=', self.0).map(|at| self.0.split_at(at + 1));
        ends.find(|(before, _)| before.ends_with(name)).map(|(_, value)| value)
    }

    /// The elements of an argument that is an array or a structure.
    pub(super) fn inside(argument: &'a [u8]) -> Self {
        match argument {
            [b'[' | b'{', inside @ .., b']' | b'}'] => Self(inside),
            _ => Self(b""),
        }
    }
}

/// Where the string that `text` starts with has its closing quote.
#[inline]
fn string_end(text: &[u8]) -> usize {
    let is_unescaped =
        |&at: &usize| text[..=at].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 0;
    memchr::memchr_iter(b'"', &text[1..]).find(is_unescaped).map_or(text.len(), |at| at + 1)
}

/// The inside of a string argument, still escaped. strace prints an address where it cannot read.
pub(super) fn string(argument: &[u8]) -> Option<&[u8]> {
    argument.starts_with(b"\"").then(|| &argument[1..string_end(argument)])
}

/// Appends the bytes that `text` stands for to `out`.
pub(super) fn unescape(mut text: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr(b'\\', text) {
        out.extend_from_slice(&text[..at]);
        let escape = &text[at + 1..];
        let (byte, length) = match escape {
            [b'x', _, _, ..] => (hexadecimal(&escape[1..3]).unwrap_or(0) as u8, 3),
            [b'0'..=b'7', ..] => {
                let digits = escape.iter().take(3).take_while(|byte| matches!(byte, b'0'..=b'7'));
                digits.fold((0, 0), |(value, length), digit| (value << 3 | (digit & 7), length + 1))
            }
            [letter, ..] => match b"tnvfr".iter().position(|known| known == letter) {
                Some(index) => (b'\t' + index as u8, 1),
                None => (*letter, 1),
            },
            [] => (b'\\', 0),
        };
        out.push(byte);
        text = &escape[length..];
    }
    out.extend_from_slice(text);
}

/// The decimal, hexadecimal or octal number that `text` starts with, and what follows it.
#[inline]
pub(super) fn leading_number(text: &[u8]) -> Option<(u64, &[u8])> {
    match text {
        [b'0', b'x', digits @ ..] => leading_in_radix(digits, 16),
        [b'0', b'0'..=b'7', ..] => leading_in_radix(text, 8),
        _ => leading_digits(text),
    }
}

#[inline(never)]
fn leading_in_radix(digits: &[u8], radix: u32) -> Option<(u64, &[u8])> {
    let length = digits.iter().take_while(|&&byte| char::from(byte).is_digit(radix)).count();
    let value = u64::from_str_radix(str::from_utf8(&digits[..length]).ok()?, radix).ok()?;
    Some((value, &digits[length..]))
}

#[inline]
pub(super) fn number(argument: &[u8], what: &str) -> Result<u64, Problem> {
    leading_number(argument)
        .map(|(value, _)| value)
        .ok_or_else(|| Problem::expected(what, argument))
}

/// The offset that a pointer argument such as `[4096] => [8192]` held on entry, unless it is null.
pub(super) fn pointed_offset(argument: &[u8]) -> Result<Option<u64>, Problem> {
    argument.strip_prefix(b"[").map(|inside| number(inside, "an offset")).transpose()
}

/// A constant by its name, and by its value for logs made with `-X raw`. The values are those of
/// x86, Arm and RISC-V.
#[derive(Clone, Copy)]
pub(super) struct Constant(pub(super) &'static str, pub(super) u64);

impl Constant {
    /// Whether this flag is among those that `text` starts with.
    #[inline]
    pub(super) fn is_in(self, text: &[u8]) -> bool {
        !text.is_empty() && Self::which_in([self], text) == [true]
    }

    /// The same for several flags, in one pass.
    #[inline]
    pub(super) fn which_in<const N: usize>(flags: [Self; N], text: &[u8]) -> [bool; N] {
        if let Some((bits, _)) = leading_number(text) {
            return flags.map(|flag| bits & flag.1 != 0);
        }
        let names = text.split(|&byte| byte == b',').next().unwrap_or_default();
        let mut found = [false; N];
        for name in names.split(|&byte| byte == b'|') {
            for (is_found, flag) in found.iter_mut().zip(flags) {
                *is_found |= name.starts_with(flag.0.as_bytes());
            }
        }
        found
    }

    /// Whether `text` starts with this value.
    pub(super) fn is(self, text: &[u8]) -> bool {
        match leading_number(text) {
            Some((value, _)) => value == self.1,
            None => text.strip_prefix(self.0.as_bytes()).is_some_and(|rest| {
                !rest.first().is_some_and(|&byte| byte == b'_' || byte.is_ascii_uppercase())
            }),
        }
    }
}
