//! AWS's `config` and `credentials` files.

use std::collections::HashMap;

/// The settings in the section `[name]` of a file, if it has one. Nested settings are left out.
pub fn section(file: &[u8], name: &str) -> Option<HashMap<String, String>> {
    let (mut found, mut is_inside, mut parent) = (None::<HashMap<_, _>>, false, None);
    for line in decode(file).lines() {
        let indent = line.len() - line.trim_start().len();
        let line = line.trim();
        if line.is_empty() || line.starts_with(['#', ';']) {
            continue;
        }
        if let Some((title, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            let words = title.split_whitespace().map(|word| word.trim_matches('"'));
            (is_inside, parent) = (words.eq(name.split_whitespace()), None);
            if is_inside {
                found.get_or_insert_default();
            }
        } else if is_inside
            && parent.is_none_or(|parent| indent <= parent)
            && let Some((key, value)) = line.split_once('=')
        {
            let value = [" #", " ;"]
                .iter()
                .fold(value, |value, mark| value.split(mark).next().unwrap_or(value));
            parent = value.trim().is_empty().then_some(indent);
            found
                .get_or_insert_default()
                .insert(key.trim().to_ascii_lowercase(), value.trim().to_owned());
        }
    }
    found
}

/// Windows editors save with a byte order mark, and perhaps as UTF-16.
fn decode(file: &[u8]) -> String {
    let wide = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    match file {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_section_is_found_however_the_file_was_saved() {
        let text = "\u{feff}[default]\r\nregion=a\r\n\r\n[ profile  work ] # mine\r\n; old\r\n\
                    s3 =\r\n  region = nested\r\nREGION = b # near\r\nkey=x=#y\r\n";
        let wide: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for file in [text.as_bytes(), &wide] {
            let work = section(file, "profile work").unwrap();
            assert_eq!((&*work["region"], &*work["key"]), ("b", "x=#y"));
            assert_eq!(section(file, "default").unwrap()["region"], "a");
            assert_eq!(section(file, "work"), None);
        }
    }
}
