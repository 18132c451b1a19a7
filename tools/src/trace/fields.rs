//! The fields of a row, and the numbers in them, as programs and spreadsheets write them.

use std::ops::Deref;

use smallvec::SmallVec;

use super::problem::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    Byte(u8),
    /// Any run of spaces and tabs.
    Blanks,
}

/// Further ones are not looked at, which bounds what one line can cost.
const MAX_FIELDS: usize = 4096;

impl Separator {
    pub(super) fn is_blank(self) -> bool {
        matches!(self, Self::Blanks | Self::Byte(b'\t'))
    }

    /// The separator that most of `lines` hold, titles aside.
    pub(super) fn of(lines: &[&[u8]]) -> Self {
        let rows = lines[lines.len() / 2..].iter();
        let holds = |byte: u8| {
            let count = rows.clone().filter(|line| is_divided_by(line, byte)).count();
            count > 0 && 2 * count >= rows.len()
        };
        // The comma is last because the others go with decimal commas.
        match b";|\t,".iter().copied().find(|&byte| holds(byte)) {
            Some(b'\t') if rows.clone().any(|line| is_padded_with_tabs(line)) => Self::Blanks,
            Some(byte) => Self::Byte(byte),
            None => Self::Blanks,
        }
    }
}

/// Whether `separator` stands between the fields of `line`, and not just in a name: it is outside
/// quotes, and as common as commas or more so than those that cannot be decimal ones.
fn is_divided_by(line: &[u8], separator: u8) -> bool {
    let has_pairs = memchr::memchr_iter(b'"', line).count().is_multiple_of(2);
    let unquoted = line.split(|&byte| byte == b'"').step_by(if has_pairs { 2 } else { 1 });
    let (mut separators, mut commas, mut decimals) = (0, 0, 0);
    for text in unquoted {
        let is_digit = |at: usize| text.get(at).is_some_and(u8::is_ascii_digit);
        let is_decimal = |at: usize| is_digit(at.wrapping_sub(1)) && is_digit(at + 1);
        separators += memchr::memchr_iter(separator, text).count();
        commas += memchr::memchr_iter(b',', text).count();
        decimals += memchr::memchr_iter(b',', text).filter(|&at| is_decimal(at)).count();
    }
    separators >= commas.max(1) || separators > commas - decimals
}

/// Whether a row of numbers has both tabs and spaces between them.
fn is_padded_with_tabs(line: &[u8]) -> bool {
    line.iter().all(|byte| b"0123456789. \t".contains(byte))
        && Fields::split(line, Separator::Byte(b'\t')).iter().any(|field| field.contains(&b' '))
}

/// A spreadsheet's `#N/A` in the first column is a damaged record, and no comment.
#[inline]
pub(super) fn is_comment(line: &[u8]) -> bool {
    const ERRORS: [&str; 8] =
        ["N/A", "DIV/0!", "VALUE!", "REF!", "NUM!", "NAME?", "NULL!", "SPILL!"];
    match line {
        [b'#', rest @ ..] => !ERRORS.iter().any(|error| rest.starts_with(error.as_bytes())),
        _ => line.starts_with(b"//"),
    }
}

/// The fields of a row, without quotes or padding, up to the last that is not empty.
pub(super) struct Fields<'a> {
    pub(super) line: &'a [u8],
    fields: SmallVec<[&'a [u8]; 12]>,
}

impl<'a> Fields<'a> {
    #[inline]
    pub(super) fn split(whole: &'a [u8], separator: Separator) -> Self {
        let (mut line, mut fields) = (whole, SmallVec::<[&[u8]; 12]>::new());
        while !line.is_empty() && fields.len() < MAX_FIELDS {
            let quoted = quoted_length(line);
            let length = match separator {
                Separator::Byte(separator) => line[quoted..].iter().position(|&b| b == separator),
                Separator::Blanks => line[quoted..].iter().position(u8::is_ascii_whitespace),
            };
            let (field, rest) = line.split_at(length.map_or(line.len(), |n| quoted + n));
            fields.push(unquote(field));
            line = match separator {
                Separator::Byte(_) => rest.get(1..).unwrap_or_default(),
                Separator::Blanks => rest.trim_ascii_start(),
            };
        }
        while fields.last().is_some_and(|field| field.is_empty()) {
            fields.pop();
        }
        Self { line: whole, fields }
    }

    /// The field at `index`, which is empty if the row ends before it.
    #[inline]
    pub(super) fn at(&self, index: usize) -> &'a [u8] {
        self.fields.get(index).copied().unwrap_or_default()
    }

    /// Whether this is a title or a header: words, where a record has numbers.
    pub(super) fn is_heading(&self) -> bool {
        let is_word = |field: &[u8]| {
            let first = field.iter().find(|byte| !byte.is_ascii_punctuation());
            first.is_some_and(|&byte| byte.is_ascii_alphabetic() || byte >= 0x80)
        };
        let numbers = self.iter().filter(|field| integer(field).is_some()).count();
        let words = self
            .iter()
            .flat_map(|field| field.split(|&byte| byte == b' '))
            .filter(|word| is_word(word))
            .count();
        let starts_in_words =
            self.iter().find(|field| !field.is_empty()).is_some_and(|field| is_word(field));
        (starts_in_words && words >= numbers) || (words > 1 && numbers < 2)
    }

    /// Sets `out` to the fields at `indexes`, with colons between them.
    #[inline]
    pub(super) fn join(&self, indexes: &[usize], out: &mut Vec<u8>) {
        out.clear();
        for &index in indexes {
            out.extend_from_slice(self.at(index));
            out.push(b':');
        }
        out.pop();
    }
}

impl<'a> Deref for Fields<'a> {
    type Target = [&'a [u8]];

    fn deref(&self) -> &Self::Target {
        &self.fields
    }
}

/// How far a quoted field at the start of `line` reaches; zero if there is none.
#[inline]
fn quoted_length(line: &[u8]) -> usize {
    let mut at = line.iter().take_while(|&&byte| byte == b' ').count();
    let mut length = 0;
    while line.get(at) == Some(&b'"') {
        let Some(inside) = memchr::memchr(b'"', &line[at + 1..]) else { break };
        at += inside + 2;
        length = at;
    }
    length
}

#[inline]
fn unquote(field: &[u8]) -> &[u8] {
    if let [b'0'..=b'9', .., b'0'..=b'9'] = field {
        return field;
    }
    match trim_spaces(field) {
        [b'"', inside @ .., b'"'] | [b'=', b'"', inside @ .., b'"'] => trim_spaces(inside),
        field => field,
    }
}

/// Trims white space, the no-break space included.
fn trim_spaces(mut field: &[u8]) -> &[u8] {
    loop {
        field = match field.trim_ascii() {
            [0xc2, 0xa0, rest @ ..] | [rest @ .., 0xc2, 0xa0] => rest,
            trimmed => return trimmed,
        };
    }
}

/// The number that `text` starts with, and what follows it.
#[inline]
pub(super) fn leading_digits(text: &[u8]) -> Option<(u64, &[u8])> {
    let (mut value, mut rest) = (0_u64, text);
    while let [digit @ b'0'..=b'9', after @ ..] = rest {
        value = value.wrapping_mul(10).wrapping_add((digit & 0xf).into());
        rest = after;
    }
    match text.len() - rest.len() {
        0 => None,
        1..20 => Some((value, rest)),
        length => Some((long_number(&text[..length])?, rest)),
    }
}

#[cold]
fn long_number(digits: &[u8]) -> Option<u64> {
    str::from_utf8(digits).ok()?.parse().ok()
}

/// A whole number: `4096`, `+4096`, `4096.0`, `4.096e3` or `0x1000`. `4.000` is none, for it may be
/// thousands.
#[inline]
pub(super) fn integer(field: &[u8]) -> Option<u64> {
    match leading_digits(field.strip_prefix(b"+").unwrap_or(field))? {
        (value, []) => Some(value),
        (0, [b'x' | b'X', digits @ ..]) => hexadecimal(digits),
        (1..=999, b".000") => None,
        (value, [b'.', zeros @ ..]) if zeros.iter().all(|&byte| byte == b'0') => Some(value),
        (value, rest) => scientific(value, rest),
    }
}

/// `whole` followed by such as `.096e+03`. It must spell out every digit: `1.2E+11` is what a
/// spreadsheet has left of a longer number.
#[cold]
fn scientific(whole: u64, rest: &[u8]) -> Option<u64> {
    let (fraction, exponent) = rest.split_at(memchr::memchr2(b'e', b'E', rest)?);
    let fraction = if fraction.is_empty() { fraction } else { fraction.strip_prefix(b".")? };
    let exponent = str::from_utf8(&exponent[1..]).ok()?.parse().ok()?;
    let (digits, zeros) = fraction.split_at_checked(exponent)?;
    let append = |value: u64, &digit: &u8| {
        value.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into())
    };
    digits.iter().try_fold(whole, append).filter(|_| zeros.iter().all(|&byte| byte == b'0'))
}

/// Whether a field is a number with its thousands set off, such as `1,191,936` or `1.191.936`.
pub(super) fn is_grouped(field: &[u8]) -> bool {
    let text = String::from_utf8_lossy(field);
    let groups: Vec<_> = text.split([',', '.', ' ', '\'', '\u{a0}', '\u{202f}']).collect();
    let is_group = |(index, group): (usize, &&str)| {
        let widths = if index == 0 { 1..=3 } else { 3..=3 };
        widths.contains(&group.len()) && group.bytes().all(|byte| byte.is_ascii_digit())
    };
    groups.len() > 1 && groups.iter().enumerate().all(is_group)
}

pub(super) fn hexadecimal(digits: &[u8]) -> Option<u64> {
    u64::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
}

/// A whole number that stands for `what`.
#[inline]
pub(super) fn number(field: &[u8], what: &str) -> Result<u64, Problem> {
    integer(field).ok_or_else(|| no_number(field, what))
}

#[cold]
fn no_number(field: &[u8], what: &str) -> Problem {
    if !field.is_empty() && field.iter().all(u8::is_ascii_digit) {
        return format!("{what} is past the limit of 2^64").into();
    }
    Problem::expected(&format!("{what} as a whole number in plain digits"), field)
}

/// A count of `unit`-byte units, in bytes.
#[inline]
pub(super) fn bytes(field: &[u8], unit: u64, what: &str) -> Result<u64, Problem> {
    let bytes = number(field, what)?.checked_mul(unit);
    bytes.ok_or_else(|| format!("{what} is past the limit of 2^64 bytes").into())
}

/// A time that counts units of `unit` nanoseconds, in nanoseconds.
#[inline]
pub(super) fn time(field: &[u8], unit: u64) -> Result<u128, Problem> {
    if let Some((nanoseconds, [])) = leading_decimal(field, unit) {
        return Ok(nanoseconds);
    }
    let float = str::from_utf8(field).ok().and_then(|text| text.parse::<f64>().ok());
    match float.filter(|float| float.is_finite() && *float >= 0.0) {
        Some(float) => Ok((float * unit as f64) as u128),
        None => Err(Problem::expected("the time as a number", field)),
    }
}

/// The decimal that `text` starts with, times `unit`, at most a billion; and what follows it.
#[inline]
pub(super) fn leading_decimal(text: &[u8], unit: u64) -> Option<(u128, &[u8])> {
    let (whole, mut rest) = leading_digits(text)?;
    let mut fraction = 0;
    if let [b'.' | b',', after @ ..] = rest {
        let nanos = &after[..after.len().min(9)];
        let (digits, beyond) = leading_digits(nanos).unwrap_or((0, nanos));
        let places = nanos.len() - beyond.len();
        fraction = digits * unit / 10_u64.pow(places as u32);
        rest = &after[places..];
        while let [b'0'..=b'9', after @ ..] = rest {
            rest = after;
        }
    }
    Some((u128::from(whole) * u128::from(unit) + u128::from(fraction), rest))
}
