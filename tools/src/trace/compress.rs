//! Compresses a file as its name asks.

use std::io::{self, Write};
use std::path::Path;

pub(crate) enum Compressor<W: Write> {
    None(W),
    Gzip(flate2::write::GzEncoder<W>),
    Zstd(zstd::Encoder<'static, W>),
    Xz(liblzma::write::XzEncoder<W>),
    Bzip2(bzip2::write::BzEncoder<W>),
}

impl<W: Write> Compressor<W> {
    pub(crate) fn for_path(path: &Path, out: W) -> io::Result<Self> {
        Ok(match path.extension().and_then(|extension| extension.to_str()) {
            Some("gz") => Self::Gzip(flate2::write::GzEncoder::new(out, Default::default())),
            Some("zst") => Self::Zstd(zstd::Encoder::new(out, 0)?),
            Some("xz") => Self::Xz(liblzma::write::XzEncoder::new(out, 1)),
            Some("bz2") => Self::Bzip2(bzip2::write::BzEncoder::new(out, Default::default())),
            _ => Self::None(out),
        })
    }

    pub(crate) fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::None(out) => out,
            Self::Gzip(out) => out,
            Self::Zstd(out) => out,
            Self::Xz(out) => out,
            Self::Bzip2(out) => out,
        }
    }

    pub(crate) fn finish(self) -> io::Result<()> {
        match self {
            Self::None(out) => Ok(out),
            Self::Gzip(out) => out.finish(),
            Self::Zstd(out) => out.finish(),
            Self::Xz(out) => out.finish(),
            Self::Bzip2(out) => out.finish(),
        }?
        .flush()
    }
}
