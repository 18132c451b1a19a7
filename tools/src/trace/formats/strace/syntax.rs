//! The two ends of a line: what stands before a call's arguments, and what stands after them.
//!
//! Neither looks inside the arguments, so strings cost nothing and cannot mislead.

use std::fmt;

use super::arguments::{Arguments, leading_number};
use super::calls::Call;
use crate::trace::fields::{leading_decimal, leading_digits};

const SECOND: u64 = 1_000_000_000;
const DAY: u64 = 86_400 * SECOND;

/// Linux's highest `pid_max`. A larger number at the start of a line is a time.
const MAX_PID: u64 = 1 << 22;

#[derive(Clone, Copy, Default)]
pub(super) struct Prefix {
    pub(super) pid: Option<u32>,
    /// The pid stands bare, as only `-o` writes it.
    pub(super) has_pid_column: bool,
    pub(super) stamp: Option<Stamp>,
}

/// In nanoseconds.
#[derive(Clone, Copy)]
pub(super) enum Stamp {
    OfDay(u64),
    /// Since 1970, or with `-r` since the line before.
    Seconds(u64),
}

pub(super) enum Body<'a> {
    /// A call, and the text after its opening bracket.
    Start(Call, &'a [u8]),
    Resumed(Call, &'a [u8]),
    Exit,
    /// This thread has become its process's leader through `execve`.
    Superseded(u32),
    /// A `SIGCHLD` that tells of this process's end.
    ChildEnded(u32),
    Signal,
}

#[inline]
pub(super) fn parse(line: &[u8]) -> Option<(Prefix, Body<'_>)> {
    let (prefix, rest) = prefix(line)?;
    Some((prefix, body(rest)?))
}

/// Finds strace's part of a line that starts with the program's output.
pub(super) fn parse_after_output(line: &[u8]) -> Option<(Prefix, Body<'_>)> {
    for marker in ["[pid ", "<... "] {
        let mut starts = memchr::memmem::find_iter(line, marker).take(8);
        if let Some(parsed) = starts.find_map(|start| parse(&line[start..])) {
            return Some(parsed);
        }
    }
    memchr::memchr_iter(b'(', line).take(8).find_map(|bracket| {
        let length = line[..bracket].iter().rev().take_while(|&&byte| is_in_name(byte)).count();
        let (body, rest) = (body(&line[bracket - length..])?, &line[bracket + 1..]);
        let is_call = !matches!(body, Body::Start(Call::Other, _))
            && starts_as_arguments(rest)
            && !matches!(ending(rest), Ending::Cut);
        is_call.then_some((Prefix::default(), body))
    })
}

/// Whether `text` starts as strace prints arguments, and not as source code names them.
pub(super) fn starts_as_arguments(text: &[u8]) -> bool {
    matches!(text, [b'0'..=b'9' | b'"' | b'[' | b'{', ..] | [b'A', b'T', b'_', ..])
        || text.starts_with(b"child_stack=")
}

#[inline]
pub(super) fn prefix(line: &[u8]) -> Option<(Prefix, &[u8])> {
    let (mut prefix, mut rest) = (Prefix::default(), line);
    loop {
        rest = match rest {
            [b'0'..=b'9', ..] => number(rest, &mut prefix)?,
            [b'[', b'p', b'i', b'd', after @ ..] => {
                let (pid, after) = leading_digits(after.trim_ascii_start())?;
                prefix.pid = Some(pid.try_into().ok()?);
                skip_command(after)?.strip_prefix(b"]")?
            }
            // A call's number, its address, a security context, or `-r` beside `-t`.
            [b'[', ..] => after_byte(b']', rest)?,
            [b'(', b'+', ..] => after_byte(b')', rest)?,
            _ => return Some((prefix, rest)),
        };
        rest = rest.trim_ascii_start();
    }
}

#[inline]
fn number<'a>(text: &'a [u8], prefix: &mut Prefix) -> Option<&'a [u8]> {
    let (first, after) = leading_digits(text)?;
    let rest = match after {
        [b':', after @ ..] => {
            let (minutes, after) = leading_digits(after)?;
            let (seconds, rest) = leading_decimal(after.strip_prefix(b":")?, SECOND)?;
            let minutes = u128::from(first) * 60 + u128::from(minutes);
            let time = minutes * u128::from(60 * SECOND) + seconds;
            prefix.stamp = Some(Stamp::OfDay(time.try_into().ok()?));
            rest
        }
        [b' ' | b'\t' | b'<', ..] if prefix.pid.is_none() && (1..=MAX_PID).contains(&first) => {
            (prefix.pid, prefix.has_pid_column) = (Some(first as u32), true);
            skip_command(after)?
        }
        _ => {
            let (time, rest) = leading_decimal(text, SECOND)?;
            prefix.stamp = Some(Stamp::Seconds(time.try_into().ok()?));
            rest
        }
    };
    rest.first()?.is_ascii_whitespace().then_some(rest)
}

/// Skips the `<name>` that `-Y` puts after a pid.
#[inline]
fn skip_command(text: &[u8]) -> Option<&[u8]> {
    if text.starts_with(b"<") { after_byte(b'>', text) } else { Some(text) }
}

fn after_byte(byte: u8, text: &[u8]) -> Option<&[u8]> {
    memchr::memchr(byte, text).map(|at| &text[at + 1..])
}

#[inline]
fn is_in_name(byte: u8) -> bool {
    matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'?')
}

#[inline]
fn split_name(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().position(|&byte| !is_in_name(byte)).unwrap_or(text.len()))
}

#[inline]
fn body(text: &[u8]) -> Option<Body<'_>> {
    if let (name @ [_, ..], [b'(', rest @ ..]) = split_name(text) {
        let call = Call::named(name);
        return Some(Body::Start(
            if call == Call::Other { Call::ending(name) } else { call },
            rest,
        ));
    }
    if let Some(text) = text.strip_prefix(b"<... ") {
        let (name, rest) = split_name(text);
        return Some(Body::Resumed(Call::named(name), after_byte(b'>', rest)?));
    }
    if let Some(text) = text.strip_prefix(b"+++ superseded by execve in pid ") {
        return Some(Body::Superseded(leading_digits(text)?.0.try_into().ok()?));
    }
    if text.starts_with(b"+++ exited ") || text.starts_with(b"+++ killed ") {
        return Some(Body::Exit);
    }
    let signal = text.strip_prefix(b"--- ")?.strip_suffix(b" ---")?;
    Some(ended_child(signal).map_or(Body::Signal, Body::ChildEnded))
}

fn ended_child(signal: &[u8]) -> Option<u32> {
    let fields = Arguments(signal);
    let code = fields.field("si_code=")?;
    let endings: [&[u8]; 3] = [b"CLD_EXITED", b"CLD_KILLED", b"CLD_DUMPED"];
    let pid = fields.field("si_pid=").filter(|_| endings.iter().any(|e| code.starts_with(e)))?;
    leading_digits(pid)?.0.try_into().ok().filter(|&pid| pid != 0)
}

pub(super) enum Ending<'a> {
    /// The arguments, and what came of them.
    Returned(&'a [u8], Outcome<'a>),
    /// The arguments so far.
    Unfinished(&'a [u8]),
    Detached,
    /// Something else broke in, or the log is damaged.
    Cut,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Outcome<'a> {
    /// The return value, unless the call failed or is to be restarted.
    pub(super) value: Option<u64>,
    /// All that follows `= `.
    pub(super) text: &'a [u8],
}

#[inline]
pub(super) fn ending(text: &[u8]) -> Ending<'_> {
    if text.ends_with(b" ...>") {
        return interruption(text);
    }
    let text = without_duration(text);
    let is_labelled = text.ends_with(b">") || text.ends_with(b">(deleted)");
    // The result is mostly a few bytes from the end, which a plain loop finds soonest.
    let mut before = text;
    while let Some(equals) = before.iter().rposition(|&byte| byte == b'=') {
        let after;
        (before, after) = text.split_at(equals);
        if let ([.., b' '], [_, b' ', result @ ..]) = (before, after)
            && let [arguments @ .., b')'] = before.trim_ascii_end()
            && let Some(outcome) = outcome(result, is_labelled)
        {
            return Ending::Returned(arguments, outcome);
        }
    }
    Ending::Cut
}

fn interruption(text: &[u8]) -> Ending<'_> {
    let (arguments, marker) = text.split_at(memchr::memrchr(b'<', text).unwrap_or(0));
    if marker == b"<unfinished ...>" || marker.starts_with(b"<pid changed to ") {
        Ending::Unfinished(arguments.strip_suffix(b" ").unwrap_or(arguments))
    } else if marker == b"<detached ...>" {
        Ending::Detached
    } else {
        Ending::Cut
    }
}

/// Strips the ` <0.000012>` of `-T`.
#[inline]
fn without_duration(text: &[u8]) -> &[u8] {
    let Some(inside) = text.strip_suffix(b">") else { return text };
    let digits = inside.iter().rev().take_while(|byte| matches!(byte, b'0'..=b'9' | b'.')).count();
    inside[..inside.len() - digits].strip_suffix(b" <").unwrap_or(text)
}

/// If the line ends in a label, then a value without one is a piece of that label's path.
#[inline]
fn outcome(text: &[u8], is_labelled: bool) -> Option<Outcome<'_>> {
    let (value, rest) = match text {
        [b'?', ..] => return Some(Outcome { value: None, text }),
        [b'-', digits @ ..] => (None, leading_digits(digits)?.1),
        _ => leading_number(text).map(|(value, rest)| (Some(value), rest))?,
    };
    match rest {
        [b'<', ..] => {}
        [] | [b' ', ..] if !is_labelled => {}
        _ => return None,
    }
    Some(Outcome { value, text })
}

/// Turns the stamps of successive lines into a time that runs on.
#[derive(Clone, Copy, Default)]
pub(super) struct Clock {
    pub(super) now: Option<u64>,
    /// The stamps are those of `-r`, which start near zero.
    pub(super) is_relative: bool,
}

impl Clock {
    #[inline]
    pub(super) fn advance(&mut self, stamp: Stamp) {
        self.now = Some(match (stamp, self.now) {
            (Stamp::Seconds(time), None) => {
                self.is_relative = time < 100 * SECOND;
                time
            }
            (Stamp::Seconds(step), Some(now)) if self.is_relative => now.saturating_add(step),
            (Stamp::Seconds(time), _) => time,
            (Stamp::OfDay(time), None) => DAY + time % DAY,
            // The nearest moment with this time of day, so that midnight is no step back.
            (Stamp::OfDay(time), Some(now)) => match (time % DAY + DAY - now % DAY) % DAY {
                ahead if ahead < DAY / 2 => now.saturating_add(ahead),
                ahead => now.saturating_sub(DAY - ahead),
            },
        });
    }
}

/// Where a line stands.
#[derive(Clone, Copy, Default)]
pub(super) struct Position {
    /// Whose log the line is in, if each thread has its own.
    pub(super) pid: Option<u32>,
    pub(super) number: u64,
    pub(super) is_terminated: bool,
}

impl fmt::Display for Position {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "line {}", self.number)?;
        self.pid.map_or(Ok(()), |pid| write!(out, " of the log ending in .{pid}"))
    }
}

/// Whether a line is one of the stack that `-k` prints.
#[inline]
pub(super) fn is_frame(line: &[u8]) -> bool {
    line.starts_with(b"> ")
}
