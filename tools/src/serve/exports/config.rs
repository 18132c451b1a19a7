//! Reads the file of `--config`: TOML, with a table `[export.NAME]` for each export.
//!
//! It may be in UTF-8 or UTF-16, with any line ends. Keys, and the values that are choices, may be in
//! any letter case.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, Result, anyhow, bail, ensure};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::spec::{MOST_EXPORTS, Spec, check_name, parse_nbd_string};
use crate::serve::vhost::parse_serial;
use crate::support::message::UsageError;
use crate::support::options::size;
use crate::support::{files, text};

const MOST_BYTES: usize = 1 << 20;

type Setter = fn(&mut Spec, Value<'_>) -> Result<()>;

const KEYS: [(&str, Setter); 19] = [
    ("image", |to, value| value.image().map(|it| to.image = it)),
    ("description", |to, value| value.with(parse_nbd_string).map(|it| to.description = Some(it))),
    ("read-only", |to, value| value.flag().map(|it| to.disk.read_only = it)),
    ("write-mode", |to, value| value.choice().map(|it| to.disk.write_mode = it)),
    ("reserved", |to, value| value.size().map(|it| to.disk.shares.reserved = Some(it))),
    ("ceiling", |to, value| value.size().map(|it| to.disk.shares.ceiling = Some(it))),
    ("ssd-reserved", |to, value| value.size().map(|it| to.disk.shares.ssd_reserved = Some(it))),
    ("ssd-ceiling", |to, value| value.size().map(|it| to.disk.shares.ssd_ceiling = Some(it))),
    ("vhost-user", |to, value| value.path().map(|it| to.vhost_user = Some(it))),
    ("serial", |to, value| value.with(parse_serial).map(|it| to.serial = Some(it))),
    ("record", |to, value| value.path().map(|it| to.record = Some(it))),
    ("io", |to, value| value.choice().map(|it| to.disk.io = it)),
    ("direct", |to, value| value.choice().map(|it| to.disk.direct = it)),
    ("image-format", |to, value| value.choice().map(|it| to.disk.layers.set_format(it))),
    ("overlay", |to, value| value.path().map(|it| to.disk.layers.overlay = Some(it))),
    ("snapshot", |to, value| value.flag().map(|it| to.disk.layers.snapshot = it)),
    ("allow-backing", |to, value| value.images().map(|it| to.disk.layers.allow_backing = it)),
    ("trust-base", |to, value| value.flag().map(|it| to.disk.layers.trust_base = it)),
    ("retry-for", |to, value| value.seconds().map(|it| to.disk.layers.retry_for = Some(it))),
];

/// The file's exports, in its order. What it leaves out is as in `defaults`.
pub(crate) fn read(path: &Path, defaults: &Spec) -> Result<Vec<Spec>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    let folder = std::path::absolute(path)?.parent().map(Path::to_owned).unwrap_or_default();
    let specs = parse(&bytes, &folder, defaults);
    specs.map_err(|error| UsageError(format!("{}: {error:#}", path.display())).into())
}

/// Paths are taken to start at `folder`.
pub fn parse(bytes: &[u8], folder: &Path, defaults: &Spec) -> Result<Vec<Spec>> {
    ensure!(bytes.len() <= MOST_BYTES, "it passes a config file's limit of 1 MiB");
    let text = text::decode(bytes).replace("\r\n", "\n").replace('\r', "\n");
    ensure!(!text.contains('\0'), "it is not text, so not a config file");
    let source = Source { text: text.trim_start_matches('\u{feff}'), folder };
    let document = DeTable::parse(source.text).map_err(|error| {
        let place = source.line(error.span().map_or(0, |span| span.start));
        anyhow!("{place}: this is not TOML: {}", error.message())
    })?;

    let mut specs = Vec::<(usize, Spec)>::new();
    for (key, value) in document.get_ref() {
        let is_exports = matches!(&*plain(key.get_ref()), "export" | "exports");
        let exports = value.get_ref().as_table().filter(|_| is_exports).with_context(|| {
            format!(
                "{}: expected a table such as [export.web]; what all exports share goes on the \
                 command line",
                source.line(key.span().start)
            )
        })?;
        for (name, settings) in exports {
            let (start, name) = (name.span().start, name.get_ref());
            ensure!(specs.len() < MOST_EXPORTS, "it passes the limit of {MOST_EXPORTS} exports");
            if specs.iter().any(|(_, spec)| spec.name == *name) {
                bail!("{}: there are two exports named {name}", source.line(start));
            }
            specs.push((start, source.export(name, start, settings, defaults)?));
        }
    }
    specs.sort_by_key(|&(start, _)| start);
    Ok(specs.into_iter().map(|(_, spec)| spec).collect())
}

fn plain(key: &str) -> String {
    key.to_lowercase().replace('_', "-")
}

#[derive(Clone, Copy)]
struct Source<'s> {
    text: &'s str,
    folder: &'s Path,
}

impl Source<'_> {
    fn line(self, offset: usize) -> String {
        let before = self.text.bytes().take(offset);
        format!("line {}", 1 + before.filter(|&byte| byte == b'\n').count())
    }

    fn export(
        self,
        name: &str,
        start: usize,
        settings: &Spanned<DeValue<'_>>,
        defaults: &Spec,
    ) -> Result<Spec> {
        let place = || self.line(start);
        check_name(name).map_err(anyhow::Error::msg).with_context(place)?;
        let settings = settings.get_ref().as_table();
        let settings = settings
            .with_context(|| format!("{}: expected a table such as [export.web]", place()))?;

        let (mut spec, mut seen) = (Spec { name: name.to_owned(), ..defaults.clone() }, Vec::new());
        for (key, value) in settings {
            let place = || format!("{}: {}", self.line(key.span().start), key.get_ref());
            let (known, set) = setter(&plain(key.get_ref())).with_context(place)?;
            ensure!(!seen.contains(&known), "{}: it is given twice", place());
            seen.push(known);
            set(&mut spec, Value { value: value.get_ref(), folder: self.folder })
                .with_context(place)?;
        }
        ensure!(seen.contains(&"image"), "{}: the export {name} has no image", place());
        spec.disk.shares.check().with_context(|| format!("{}: {name}", place()))?;
        Ok(spec)
    }
}

fn setter(key: &str) -> Result<(&'static str, Setter)> {
    if let Some(&entry) = KEYS.iter().find(|(known, _)| *known == key) {
        return Ok(entry);
    }
    let names = KEYS.map(|(known, _)| known);
    bail!("an export has no such setting; it has {}", names.join(", "))
}

#[derive(Clone, Copy)]
struct Value<'v> {
    value: &'v DeValue<'v>,
    folder: &'v Path,
}

impl Value<'_> {
    fn with<T, E: Display>(self, parse: impl Fn(&str) -> Result<T, E>) -> Result<T> {
        let text = self.value.as_str().context("expected a text in quotes")?;
        ensure!(!text.contains('\u{fffd}'), "it is not UTF-8; save the file as that");
        parse(text).map_err(|error| anyhow!("{error}"))
    }

    fn choice<T: FromStr<Err: Display>>(self) -> Result<T> {
        self.with(|text| text.trim().to_lowercase().parse())
    }

    fn flag(self) -> Result<bool> {
        self.value.as_bool().context("expected true or false, without quotes")
    }

    fn number(self) -> Option<u64> {
        let number = self.value.as_integer()?;
        u64::from_str_radix(number.as_str(), number.radix()).ok()
    }

    fn seconds(self) -> Result<u32> {
        let seconds = self.number().or_else(|| self.value.as_str()?.trim().parse().ok());
        seconds
            .and_then(|seconds| seconds.try_into().ok())
            .context("expected a whole number of seconds")
    }

    fn size(self) -> Result<u64> {
        match self.value.is_str() {
            true => self.with(size::parse),
            false => self.number().context("expected a size such as \"256M\""),
        }
    }

    fn place(self) -> Result<PathBuf> {
        self.with(|text| match text.is_empty() || text.contains('\0') {
            true => Err("expected a path"),
            false => Ok(text.into()),
        })
    }

    fn path(self) -> Result<PathBuf> {
        Ok(self.folder.join(self.place()?))
    }

    fn image(self) -> Result<PathBuf> {
        Ok(files::image_from(self.folder, &self.place()?))
    }

    fn images(self) -> Result<Vec<PathBuf>> {
        let Some(values) = self.value.as_array() else { return Ok(vec![self.image()?]) };
        values.iter().map(|value| Value { value: value.get_ref(), ..self }.image()).collect()
    }
}

#[cfg(test)]
mod tests {
    use bufcache::WriteMode;

    use super::*;

    const SAMPLE: &str = "[export.web]\nimage = 'wéb.img'\nwrite-mode = 'through'\nceiling = '1G'\n\n\
                          [export.db]\nimage = 'nbd://localhost/db'\nreserved = 4_096\n";

    fn specs(bytes: impl AsRef<[u8]>) -> Result<Vec<Spec>> {
        parse(bytes.as_ref(), Path::new("/etc"), &Spec::default())
    }

    #[test]
    fn exports_keep_their_order_and_their_paths_start_at_the_file() {
        let [web, db] = &specs(SAMPLE).unwrap()[..] else { panic!("there are two") };
        assert_eq!((&*web.name, &*web.image), ("web", Path::new("/etc/wéb.img")));
        assert_eq!(
            (web.disk.write_mode, web.disk.shares.ceiling),
            (WriteMode::Through, Some(1 << 30))
        );
        assert_eq!(
            (db.image.to_str(), db.disk.shares.reserved),
            (Some("nbd://localhost/db"), Some(4096))
        );
    }

    #[test]
    fn a_file_reads_the_same_however_it_was_saved() {
        let marked = format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n"));
        let wide = |order: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(order).collect();
        let shouted = SAMPLE.replace("write-mode = 'through'", "WRITE_MODE = 'Through'");
        let texts = [&marked, &SAMPLE.replace('\n', "\r"), &shouted.replace("export", "Exports")];
        let narrow = texts.map(|text| text.clone().into_bytes());
        for bytes in narrow.into_iter().chain([wide(u16::to_le_bytes), wide(u16::to_be_bytes)]) {
            assert_eq!(specs(bytes).unwrap(), specs(SAMPLE).unwrap());
        }
    }

    #[test]
    fn a_mistake_is_named_with_its_line() {
        let many: String = (0..1025).map(|n| format!("export.e{n}.image = 'a'\n")).collect();
        for (text, message) in [
            ("\n[export.a", "line 2: this is not TOML"),
            ("cache-size = '1G'", "line 1: expected a table such as [export.web]; what all"),
            ("[export]\nimage = 'a'", "line 2: expected a table"),
            ("[export.a]", "line 1: the export a has no image"),
            ("[export.'a/b']", "line 1: an export's name"),
            ("[export.a]\nimage = ''", "line 2: image: expected a path"),
            ("[export.a]\nimage = 'a'\nIMAGE = 'b'", "given twice"),
            (
                "export.a.image = 'a'\nexports.a.image = 'b'",
                "line 2: there are two exports named a",
            ),
            ("[export.a]\nceling = 1", "line 2: celing: an export has no such setting"),
            ("[export.a]\nceiling = -1", "line 2: ceiling: expected a size"),
            ("[export.a]\nread-only = 'no'", "line 2: read-only: expected true or false"),
            ("[export.a]\nimage = 'a'\nreserved = 2\nceiling = 1", "above its ceiling"),
            (&many, "limit of 1024"),
            (&"#".repeat(MOST_BYTES + 1), "limit of 1 MiB"),
        ] {
            let error = format!("{:#}", specs(text).unwrap_err());
            assert!(error.contains(message), "{error}");
        }
    }
}
