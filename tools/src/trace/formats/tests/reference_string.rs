//! Several block numbers on a line, and the tables that look the same.

use super::{Reading, assert_has, read, refusal, try_read};
use crate::trace::format::Format;

const STRING: [u64; 20] = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1];

fn wrapped(blocks: &[u64], width: usize, separator: &str, line_end: &str) -> String {
    let line = |line: &[u64]| line.iter().map(u64::to_string).collect::<Vec<_>>().join(separator);
    blocks.chunks(width).map(|numbers| line(numbers) + line_end).collect()
}

fn blocks(reading: &Reading) -> Vec<u64> {
    assert_eq!(reading.format, Format::Plain);
    reading.events.iter().map(|event| event.offset).collect()
}

#[test]
fn a_string_is_the_same_at_any_width_and_with_any_separator() {
    let large: Vec<_> = (0..600).map(|step: u64| 1000 + step * step * 7919 % 100_003).collect();
    for string in [&STRING[..], &large] {
        for width in 1..=20 {
            for (separator, end) in
                [(" ", "\n"), (",", "\n"), (", ", ",\r\n"), ("\t", "\n"), (";", "\n")]
            {
                let text = wrapped(string, width, separator, end);
                assert_eq!(blocks(&read(&text)), string, "{text}");
            }
        }
    }
}

#[test]
fn a_label_brackets_and_a_full_stop_are_passed_over() {
    for text in ["Frames: 3\nReference string: 7, 0, 1.\n", "pages = [7, 0, 1]\n", "\"7 0 1\"\n"] {
        assert_eq!(blocks(&read(text)), [7, 0, 1], "{text}");
    }
}

#[test]
fn a_line_may_hold_more_blocks_than_a_batch_or_a_row_has_room_for() {
    let string: Vec<_> = (0..50_000).collect();
    assert_eq!(blocks(&read(wrapped(&string, usize::MAX, " ", ""))), string);
}

#[test]
fn where_two_formats_fit_the_user_hears_of_the_other() {
    for (text, taken, other) in [
        (&*wrapped(&STRING, 4, " ", "\n"), Format::Plain, Format::Arc),
        (&*wrapped(&STRING, 5, " ", "\n"), Format::Plain, Format::Disksim),
        ("1 2 0 0\n3 1 0 1\n", Format::Arc, Format::Plain),
        ("0.5 0 8 1 1\n1.5 0 8 1 0\n", Format::Disksim, Format::Tencent),
    ] {
        let reading = read(text);
        assert_eq!(reading.format, taken);
        assert_has(&reading.warnings, &format!("--format {other}"));
        assert!(
            !try_read(text, &format!("--format {other}")).unwrap().warnings.contains("two formats")
        );
    }
    assert_eq!(read("100 8 0 0\n5 1 0 1\n").warnings, "");
    assert_eq!(read(wrapped(&STRING, 20, " ", "\n")).warnings, "");
    assert_has(&read(wrapped(&STRING, 2, ",", "\n")).warnings, "--columns");
}

#[test]
fn tables_and_thousands_are_not_taken_for_a_string() {
    for text in ["0,4096\n4096,4096\n", "1,90210\n2,17\n", "a,b\n1,2\n3,4\n", "1,234\n12,345\n7\n"]
    {
        assert_has(&refusal(text, ""), "--format plain");
    }
    assert_has(&refusal("\"1,538,323\",8,1,0,7\n9,16,8,1,\"1,064\"\n", ""), "thousands");
    assert_has(&refusal("1\n2\n3\n1,234\n", ""), "line 4: expected only one");
}
