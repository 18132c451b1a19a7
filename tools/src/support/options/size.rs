//! Sizes as fio and qemu write them: `512`, `4k`, `1.5GiB`, `64 MB`, always in powers of 1024.

/// Parses a size in bytes. A fraction is rounded down to a whole byte.
pub fn parse(text: &str) -> Result<u64, String> {
    let malformed = || "expected a size such as 4096, 64K, 256M or 1.5G".to_owned();
    let text = text.trim().to_ascii_lowercase();
    let digits = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(digits);
    let shift = unit_shift(unit.trim_start()).ok_or_else(malformed)?;

    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if (whole.is_empty() && fraction.is_empty()) || fraction.contains('.') {
        return Err(malformed());
    }
    if shift == 0 && fraction.bytes().any(|digit| digit != b'0') {
        return Err("a size is a whole number of bytes; add a unit such as M".to_owned());
    }

    let fraction = &fraction[..fraction.len().min(18)];
    format!("{whole}{fraction}")
        .parse::<u128>()
        .ok()
        .and_then(|scaled| scaled.checked_mul(1 << shift))
        .and_then(|scaled| u64::try_from(scaled / 10_u128.pow(fraction.len() as u32)).ok())
        .ok_or_else(|| "that is more than any machine holds; sizes end below 16E".to_owned())
}

fn unit_shift(unit: &str) -> Option<usize> {
    if matches!(unit, "" | "b") {
        return Some(0);
    }
    let (prefix, rest) = unit.split_at_checked(1)?;
    let power = "kmgtpe".find(prefix)? + 1;
    matches!(rest, "" | "b" | "i" | "ib").then_some(10 * power)
}

/// Parses a size that a cache can use for its blocks.
pub(crate) fn parse_block_size(text: &str) -> Result<usize, String> {
    match parse(text)? {
        size @ 512..=0x10_0000 if size.is_power_of_two() => Ok(size as usize),
        _ => Err("a block size is a power of two from 512 to 1M".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_unit_is_a_power_of_1024() {
        for text in ["2097152", "2048k", "2M", "2m", "2MB", "2MiB", "2mib", " 2 Mb ", "2.0M"] {
            assert_eq!(parse(text), Ok(2 << 20), "{text}");
        }
        assert_eq!(parse("1.5G"), Ok(3 << 29));
        assert_eq!(parse(".5t"), Ok(1 << 39));
    }

    #[test]
    fn what_is_no_size_is_refused() {
        let endless = "9".repeat(60);
        for text in ["", "M", ".", "-1", "1.5", "1..2M", "4X", "4é", "1,5G", "16E", &endless] {
            assert!(parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_block_size_is_a_power_of_two_in_range() {
        assert_eq!(parse_block_size("512"), Ok(512));
        assert_eq!(parse_block_size("1M"), Ok(1 << 20));
        for text in ["0", "256", "3000", "2M"] {
            assert!(parse_block_size(text).is_err(), "{text}");
        }
    }
}
