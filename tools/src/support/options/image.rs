//! The options that say what an image is, and where its writes go.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bufcache::blockdev::{ImageFormat, OpenOptions};

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
pub(crate) struct ImageOptions {
    /// Take the image as raw bytes even if it begins like qcow2, VMDK or another container
    #[arg(long)]
    pub(crate) force_raw: bool,

    /// raw or qcow2 [default: qcow2 if it has that header, and is named .qcow2 or is only read]
    #[arg(long, value_name = "FORMAT", conflicts_with = "force_raw")]
    image_format: Option<ImageFormat>,

    /// Send writes to this qcow2 file, which is made if it is missing; the image is only read
    #[arg(long, value_name = "FILE")]
    pub(crate) overlay: Option<PathBuf>,

    /// Send writes to an overlay that is thrown away; the image is only read
    #[arg(long)]
    pub(crate) snapshot: bool,

    /// Follow backing files to this file, folder or address too, and not only beside the image
    #[arg(long, value_name = "PLACE")]
    pub(crate) allow_backing: Vec<PathBuf>,

    /// Use an overlay whose base seems to have moved or changed, but holds the same bytes
    #[arg(long)]
    pub(crate) trust_base: bool,

    /// Seconds for which a read over HTTP or from S3 is tried again [default: 60]
    #[arg(long, value_name = "SECONDS")]
    pub(crate) retry_for: Option<u32>,
}

impl ImageOptions {
    pub(crate) fn apply(&self, options: OpenOptions) -> OpenOptions {
        let options =
            options.force_raw(self.force_raw).snapshot(self.snapshot).trust_base(self.trust_base);
        let options = self.image_format.into_iter().fold(options, OpenOptions::format);
        let options = self.overlay.iter().fold(options, OpenOptions::overlay);
        let options = self.allow_backing.iter().fold(options, OpenOptions::allow_backing);
        let retry_for = self.retry_for.map(|seconds| Duration::from_secs(seconds.into()));
        retry_for.into_iter().fold(options, OpenOptions::retry_for)
    }

    pub(crate) fn set_format(&mut self, format: ImageFormat) {
        (self.image_format, self.force_raw) = (Some(format), false);
    }

    /// Whether they ask for more than a raw file's bytes.
    pub(crate) fn adds_layer(&self) -> bool {
        self.overlay.is_some() || self.snapshot || self.image_format == Some(ImageFormat::Qcow2)
    }

    pub(crate) fn overlay(&self) -> Option<&Path> {
        self.overlay.as_deref()
    }

    /// Whether every write is thrown away in the end.
    pub(crate) fn is_snapshot(&self) -> bool {
        self.snapshot
    }

    /// Whether the disk's bytes are those of the local file `image`, at the same offsets.
    pub(crate) fn is_plain_file(&self, image: &Path) -> bool {
        let has_qcow2_header = || {
            let mut magic = [0; 4];
            File::open(image).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
                && magic == *b"QFI\xfb"
        };
        let is_said_raw = self.force_raw || self.image_format == Some(ImageFormat::Raw);
        !OpenOptions::is_remote(image) && !self.adds_layer() && (is_said_raw || !has_qcow2_header())
    }
}
