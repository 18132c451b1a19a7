//! The fuzz target for the file of `serve --config`.
//!
//! Dictionary: tools/src/serve/exports/config.rs

use std::collections::BTreeSet;
use std::path::Path;

use bufcache_tools::fuzzing::{ExportSpec, parse_config};

use crate::{Target, seeds_of};

inventory::submit!(Target { module: module_path!(), run, seeds });

fn seeds() -> Vec<Vec<u8>> {
    seeds_of(&[
        "[export.db]\nimage = \"db.img\"\nwrite-mode = \"through\"\nreserved = \"1G\"\n\
         ssd-ceiling = 0x1000\nvhost-user = \"/run/db.sock\"\nserial = 'db'\nread-only = false\n",
        "\u{feff}exports.'a b' = { IMAGE = 'https://localhost/a', allow_backing = ['/a', 'b'] }\r\n\
         export.c = { image = 'c', image-format = 'qcow2', retry-for = 5, overlay = 'o' }",
    ])
}

/// Each export has a name of its own that is safe in a path, and the file reads the same in UTF-16.
fn run(input: &[u8]) -> bool {
    let parse = |bytes: &[u8]| parse_config(bytes, Path::new("/etc"), &ExportSpec::default());
    let Ok(specs) = parse(input) else { return false };
    let names: BTreeSet<_> = specs.iter().map(|spec| &spec.name).collect();
    assert_eq!(names.len(), specs.len());
    assert!(names.iter().all(|name| !name.is_empty() && !name.contains(['/', '\0'])));
    assert!(specs.iter().all(|spec| !spec.image.as_os_str().is_empty()));
    if let Ok(text) = str::from_utf8(input)
        && !text.contains('\0')
        && text.len() < 1 << 18
    {
        let wide = [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_be_bytes);
        assert_eq!(parse(&wide.collect::<Vec<_>>()).unwrap(), specs);
    }
    true
}
