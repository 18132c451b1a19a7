//! A script on an image, and what each pass over it measures.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::drive::{Latencies, Pass, Settings};
use super::layout::Layout;
use super::packed::{PackedDisk, Traffic};
use super::script::Script;
use crate::load::content;
use crate::load::image::Image;
use crate::load::measures::Counters;
use crate::load::options::LoadOptions;
use crate::load::target::{Contender, Target};
use crate::load::verify::Verifier;
use crate::support::interrupt::Interrupt;
use crate::support::{progress, text};

/// What one pass measured.
pub(crate) struct Measurement<'c> {
    pub(super) contender: &'c Contender,
    pub(super) counters: Counters,
    pub(super) traffic: Traffic,
    /// From the first request until the last flush has ended.
    pub(super) elapsed: Duration,
    pub(super) latencies: Latencies,
}

/// A script and an image, ready for any number of passes.
pub(crate) struct Replay {
    pub(super) script: Script,
    pub(super) image: Image,
    pub(super) settings: Settings,
    layout: Arc<Layout>,
    verifier: Option<Verifier>,
    interrupt: Interrupt,
}

impl Replay {
    /// From here on, Ctrl-C fails the pass that is running instead of ending the process.
    pub(crate) fn new(script: Script, settings: Settings, options: &LoadOptions) -> Result<Self> {
        let will_write = script.totals.writes > 0 && !settings.writes_as_reads;
        let (image, layout) = match Image::given(options, will_write)? {
            Some(image) => lay_out(&script, image, options)?,
            None => scratch(&script, options)?,
        };
        let layout = Arc::new(layout);
        let disk = Target::uncached(PackedDisk::new(&image.device, &layout));
        let verifier = settings.verify.then(|| Verifier::new(disk, image.is_scratch));
        Ok(Self { script, image, settings, layout, verifier, interrupt: Interrupt::watch()? })
    }

    /// Makes one pass, through a cold cache or through none.
    pub(crate) fn measure<'c>(&self, contender: &'c Contender) -> Result<Measurement<'c>> {
        self.pass(contender).with_context(|| format!("replaying through {}", contender.title()))
    }

    fn pass<'c>(&self, contender: &'c Contender) -> Result<Measurement<'c>> {
        let Self { script, image, settings, layout, verifier, interrupt } = self;
        let (disk, verifier) = (PackedDisk::new(&image.device, layout), verifier.as_ref());
        let target = &contender.start(disk.clone(), None)?;
        let bar = progress::bar(&contender.title(), script.totals.steps());
        let (elapsed, latencies) =
            Pass { script, layout, settings, target, verifier, interrupt, bar }.run()?;

        let (reads, read_bytes, traffic) =
            (latencies.reads.requests(), latencies.reads.bytes, disk.traffic());
        let uncached = || Counters {
            references: script.totals.references,
            waiting_reads: reads,
            disk_read_bytes: traffic.read_bytes,
            ..Counters::default()
        };
        let counters = Counters { reads, read_bytes, ..target.counters().unwrap_or_else(uncached) };
        target.close()?;
        if let Some(verifier) = verifier {
            verifier.check_image(|| interrupt.check()).context("reading the image back")?;
        }
        Ok(Measurement { contender, counters, traffic, elapsed, latencies })
    }
}

fn has_tier(options: &LoadOptions) -> bool {
    options.disk.tier.options().is_some()
}

/// A file that holds just the blocks of `script`, each with what belongs at its place on the disk.
fn scratch(script: &Script, options: &LoadOptions) -> Result<(Image, Layout)> {
    let layout = Layout::compact(&script.footprint.runs(), script.block_size, has_tier(options));
    let mut on_disk = 0;
    let fill = |mut rest: &mut [u8], _| {
        for piece in layout.pieces_from(on_disk) {
            let length = (piece.disk.end - piece.disk.start).min(rest.len() as u64);
            let (part, after) = rest.split_at_mut(length as usize);
            content::fill(part, piece.disk.start, 0);
            (rest, on_disk) = (after, piece.disk.start + length);
            if rest.is_empty() {
                break;
            }
        }
    };
    Ok((Image::scratch(options, ("the trace's blocks", layout.image_bytes()), fill)?, layout))
}

/// In a given image, blocks keep their offsets if they all fit there, and are packed if not.
fn lay_out(script: &Script, mut image: Image, options: &LoadOptions) -> Result<(Image, Layout)> {
    let (used, size) = (script.footprint.runs(), image.device.size());
    let blocks = size / script.block_size;
    let (layout, placement) = if used.iter().all(|run| *run.end() < blocks) {
        (Layout::in_place(blocks, script.block_size), ", at the trace's own offsets")
    } else {
        let packed = Layout::compact(&used, script.block_size, has_tier(options));
        (packed, ", with the trace's blocks packed from its start")
    };
    ensure!(
        layout.image_bytes() <= size,
        "{} holds {}, and the trace's blocks need {}; name a larger image, or leave out --image",
        image.description,
        text::bytes(size),
        text::bytes(layout.image_bytes())
    );
    image.description += placement;
    Ok((image, layout))
}
