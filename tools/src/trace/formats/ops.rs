//! The words and codes by which traces say what a request does.

use crate::trace::event::Op;
use crate::trace::fields::hexadecimal;

/// What an operation stands for. `Some(None)` is one that moves no data.
type Meaning = Option<Option<Op>>;

/// A word such as `R`, `write` or `Trim`.
#[inline]
pub(super) fn of_word(word: &[u8]) -> Option<Op> {
    let mut lower = [0; 12];
    let lower = lower.get_mut(..word.len())?;
    lower.copy_from_slice(word);
    lower.make_ascii_lowercase();
    Some(match &*lower {
        b"r" | b"rd" | b"read" | b"pread" | b"get" | b"diskread" => Op::Read,
        b"w" | b"wr" | b"write" | b"pwrite" | b"put" | b"set" | b"diskwrite" => Op::Write,
        b"f" | b"flush" | b"sync" | b"fsync" | b"datasync" | b"fdatasync" => Op::Flush,
        b"d" | b"t" | b"discard" | b"trim" | b"unmap" => Op::Discard,
        _ => return None,
    })
}

/// A SCSI operation code.
#[inline]
pub(super) fn of_scsi(code: u64) -> Option<Op> {
    match code {
        0x08 | 0x28 | 0xa8 | 0x88 => Some(Op::Read),
        0x0a | 0x2a | 0xaa | 0x8a | 0x2e | 0xae | 0x8e => Some(Op::Write),
        0x35 | 0x91 => Some(Op::Flush),
        _ => None,
    }
}

/// A SCSI code in hexadecimal. `0`, `1` and `42` are none, for they are as likely to be decimal.
fn of_scsi_text(text: &[u8]) -> Meaning {
    let digits = text.strip_prefix(b"0x").or(text.strip_prefix(b"0X"));
    let code = hexadecimal(digits.unwrap_or(text))?;
    let asks_the_device = matches!(code, 0x12 | 0x1a | 0x1b | 0x25 | 0x4d | 0x5a | 0x9e | 0xa0);
    of_scsi(code).map(Some).or(asks_the_device.then_some(None))
}

/// The block layer's flags, such as `WS` or `FWFS`: whether a flush comes first, and the operation.
pub(super) fn of_rwbs(flags: &[u8]) -> Option<(bool, Option<Op>)> {
    let is_flag = |flag: &u8| b"RWDFNBASMEUZ".contains(&flag.to_ascii_uppercase());
    let starts_with_flush = flags.first()?.eq_ignore_ascii_case(&b'F');
    let op = match flags.get(usize::from(starts_with_flush)).map(u8::to_ascii_uppercase) {
        Some(b'R') => Some(Op::Read),
        Some(b'W') => Some(Op::Write),
        Some(b'D') => Some(Op::Discard),
        Some(b'N' | b'Z' | b'B') => None,
        _ if starts_with_flush => None,
        _ => return None,
    };
    flags.iter().all(is_flag).then_some((starts_with_flush, op))
}

/// A value in a table's column of operations, by the user's words or by any of the above.
#[inline]
pub(super) fn meaning(field: &[u8], own_ops: &[(Op, String)]) -> Meaning {
    let own = own_ops.iter().find(|(_, word)| word.as_bytes().eq_ignore_ascii_case(field));
    own.map(|&(op, _)| op)
        .or_else(|| of_word(field))
        .map(Some)
        .or_else(|| of_scsi_text(field))
        .or_else(|| {
            let (flushes, op) = of_rwbs(field)
                .filter(|_| field.len() <= 4 && field.iter().all(u8::is_ascii_uppercase))?;
            Some(op.or(flushes.then_some(Op::Flush)))
        })
}
