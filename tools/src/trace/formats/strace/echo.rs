//! The program's own output, in a log that was caught from standard error.
//!
//! It may be anything, source code and strace logs included. But each piece is announced by the
//! `write` that prints it, and that tells us where it ends or how it starts.

use super::arguments::{Arguments, string, unescape};
use super::calls::Call;
use super::syntax::{self, Ending};
use crate::trace::fields::leading_digits;
use crate::trace::lines::Lines;

/// The largest write whose end we look ahead for.
const MAX_SKIPPED: u64 = 4 << 20;

/// More threads than this may wait to print, but knowing of them would tell us no more.
const MAX_PENDING: usize = 64;

const UNFINISHED: &[u8] = b" <unfinished ...>";

/// Whether a call writes to standard output or error, which may be where the log goes.
#[inline]
pub(super) fn is_echo(call: Call, arguments: &[u8]) -> bool {
    matches!(call, Call::Write(_) | Call::Sendfile)
        && matches!(arguments, [b'1' | b'2', b',' | b'<', ..])
}

/// If a `write`, on the line just read, is followed at once by output that runs past that line,
/// skips the output and returns the arguments alone.
pub(super) fn skip_output<'a>(arguments: &'a [u8], lines: &mut Lines) -> Option<&'a [u8]> {
    let mut rest = Arguments(arguments);
    let (_, data) = (rest.fd().ok()?, rest.next());
    let digits = count_digits(rest.0);
    let (size, after) = rest.0.split_at(digits);
    if after.starts_with(UNFINISHED) || result(after).is_some_and(|done| done.starts_with(size)) {
        return None;
    }
    // Digits that the program prints run into the size. The true size leads to the call's end.
    let to_line_end = rest.0.len() + lines.trailing_blanks();
    (1..=digits.min(7)).find_map(|width| {
        let size = leading_digits(&rest.0[..width]).filter(|&(size, _)| size <= MAX_SKIPPED)?.0;
        let left = (size as usize).checked_sub(to_line_end - width)?;
        let after = lines.input().peek(left + 128).get(left..)?;
        // Any line may end as unfinished, so then the data must bear the size out.
        let is_shown = || string(data).is_some_and(|data| !data.is_empty());
        let starts_output = || {
            let (shown, output) = (first_line(data), &rest.0[width..]);
            output.starts_with(&shown) && count_digits(&shown) == digits - width
        };
        let is_end = result(after).and_then(leading_digits).is_some_and(|(done, _)| done == size)
            || (after.starts_with(UNFINISHED) && is_shown() && starts_output());
        is_end.then(|| {
            lines.skip(left);
            &arguments[..arguments.len() - rest.0.len() + width]
        })
    })
}

fn count_digits(text: &[u8]) -> usize {
    text.iter().take_while(|byte| byte.is_ascii_digit()).count()
}

/// The start of the first line of a string argument.
fn first_line(argument: &[u8]) -> Vec<u8> {
    let mut shown = Vec::new();
    unescape(string(argument).unwrap_or_default(), &mut shown);
    let length = memchr::memchr(b'\n', &shown).unwrap_or(shown.len()).min(64);
    shown[..length].trim_ascii_end().to_vec()
}

/// What follows `) = `, if `text` starts so.
fn result(text: &[u8]) -> Option<&[u8]> {
    text.strip_prefix(b")")?.trim_ascii_start().strip_prefix(b"= ")
}

/// The writes that strace has set aside as unfinished, whose output can land in any line.
#[derive(Default)]
pub(super) struct Echoes {
    /// Each thread, and as much of its first line as the log shows.
    pending: Vec<(u32, Vec<u8>)>,
}

impl Echoes {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    pub(super) fn begin(&mut self, thread: u32, arguments: &[u8]) {
        let mut arguments = Arguments(arguments);
        if self.pending.len() < MAX_PENDING && arguments.fd().is_ok() {
            self.pending.push((thread, first_line(arguments.next())));
        }
    }

    pub(super) fn end(&mut self, thread: u32) {
        self.pending.retain(|&(other, _)| other != thread);
    }

    pub(super) fn clear(&mut self) {
        self.pending.clear();
    }

    /// The text of a call without the digits that output has added to its last number, if any.
    pub(super) fn without_digits(&self, text: &[u8]) -> Option<Vec<u8>> {
        let is_cut = matches!(syntax::ending(text), Ending::Cut);
        let landed = self.pending.iter().filter_map(|(_, shown)| {
            let digits = count_digits(shown);
            let at = memchr::memmem::rfind(text, shown).filter(|_| digits > 0)?;
            let could_be_ours = shown[digits..].iter().all(|byte| b"0123456789 ,)=".contains(byte));
            let is_sure = !could_be_ours || (is_cut && at + shown.len() == text.len());
            (is_sure && text[..at].last()?.is_ascii_digit()).then_some((at, at + digits))
        });
        landed.min().map(|(start, end)| [&text[..start], b" ", &text[end..]].concat())
    }
}
