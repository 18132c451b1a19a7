//! Addresses as qemu writes them: `rbd:POOL[/NAMESPACE]/IMAGE[@SNAPSHOT][:OPTION=VALUE...]`.
//!
//! A backslash takes away the meaning of the character after it.

use std::ffi::CString;

const PREFIX: &str = "rbd:";

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Address {
    pub(super) pool: CString,
    pub(super) namespace: CString,
    pub(super) image: CString,
    pub(super) snapshot: Option<CString>,
    /// The `id` option: the Ceph user, without `client.`.
    pub(super) user: Option<CString>,
    /// The `conf` option: the configuration file.
    pub(super) configuration: Option<CString>,
    /// Every other option.
    pub(super) settings: Vec<(CString, CString)>,
}

/// An address without its options, which may hold a secret key.
pub(super) fn public_name(address: &str) -> String {
    format!("{PREFIX}{}", split(&address[PREFIX.len()..], ':')[0])
}

impl Address {
    /// The error says what is wrong.
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        let parts = split(&text[PREFIX.len()..], ':');
        let (path, snapshot) = match split(parts[0], '@')[..] {
            [path] => (path, None),
            [path, snapshot] => (path, Some(word(snapshot)?)),
            _ => return Err("it names more than one snapshot"),
        };
        let (pool, namespace, image) = match split(path, '/')[..] {
            [pool, image] => (word(pool)?, CString::default(), word(image)?),
            [pool, namespace, image] => (word(pool)?, word(namespace)?, word(image)?),
            _ => return Err("it must name a pool and an image"),
        };

        let (mut user, mut configuration, mut settings) = (None, None, Vec::new());
        for option in &parts[1..] {
            match option
                .split_once('=')
                .ok_or("an option lacks its `=`; write a `:` in a value as `\\:`")?
            {
                ("id", value) => user = Some(word(value)?),
                ("conf", value) => configuration = Some(word(value)?),
                (key, value) => settings.push((word(key)?, word(value)?)),
            }
        }
        Ok(Self { pool, namespace, image, snapshot, user, configuration, settings })
    }
}

/// Splits at each `separator` that is not escaped. There is always a first part.
fn split(text: &str, separator: char) -> Vec<&str> {
    let mut is_escaped = false;
    let is_separator = |character| {
        let splits = !is_escaped && character == separator;
        is_escaped = !is_escaped && character == '\\';
        splits
    };
    text.split(is_separator).collect()
}

fn word(text: &str) -> Result<CString, &'static str> {
    let (mut characters, mut word) = (text.chars(), String::new());
    while let Some(character) = characters.next() {
        word.extend(if character == '\\' { characters.next() } else { Some(character) });
    }
    CString::new(word).ok().filter(|word| !word.is_empty()).ok_or("a name or a value is missing")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_of_an_address_is_found_and_its_key_stays_out_of_its_name() {
        let text = r"rbd:vms/team/a\@b@monday:id=cache:mon_host=localhost\:6789:key=c2VjcmV0==";
        let expected = Address {
            pool: c"vms".into(),
            namespace: c"team".into(),
            image: c"a@b".into(),
            snapshot: Some(c"monday".into()),
            user: Some(c"cache".into()),
            configuration: None,
            settings: vec![
                (c"mon_host".into(), c"localhost:6789".into()),
                (c"key".into(), c"c2VjcmV0==".into()),
            ],
        };
        assert_eq!(Address::parse(text), Ok(expected));
        assert_eq!(public_name(text), r"rbd:vms/team/a\@b@monday");
    }

    #[test]
    fn a_malformed_address_is_refused() {
        for text in ["rbd:", "rbd:image", "rbd:pool/", "rbd://a/b", "rbd:a/b@", "rbd:a/b:6789"] {
            assert!(Address::parse(text).is_err(), "{text}");
        }
    }
}
