//! What a log could not show. The user hears of each kind once, at the end.

use crate::trace::layer::Layer;
use crate::trace::sink::Sink;

const NAMES_SHOWN: usize = 3;

#[derive(Default)]
pub(super) struct Caveats {
    /// The pages moved with `O_DIRECT`, and without.
    direct_pages: u64,
    buffered_pages: u64,
    mapped: Names,
    pub(super) uses_ring: bool,
    hidden_requests: u64,
    pub(super) unexplained_calls: u64,
    pub(super) blind_appends: Names,
    pub(super) blind_positions: Names,
    pub(super) foreign_lines: u64,
    pub(super) has_children: bool,
    pub(super) has_pids: bool,
}

impl Caveats {
    /// Every program maps its libraries and locale, which is not worth a word.
    pub(super) fn note_mapping(&mut self, path: &[u8]) {
        let holds = |part: &str| memchr::memmem::find(path, part.as_bytes()).is_some();
        if !path.ends_with(b".so") && ![".so.", "/locale/", "/gconv/"].into_iter().any(holds) {
            self.mapped.add(path);
        }
    }

    #[inline]
    pub(super) fn note_transfer(&mut self, is_direct: bool, length: u64) {
        let pages = if is_direct { &mut self.direct_pages } else { &mut self.buffered_pages };
        *pages = pages.saturating_add(length.div_ceil(4096));
    }

    pub(super) fn hide_requests(&mut self, count: u64) {
        self.hidden_requests = self.hidden_requests.saturating_add(count);
    }

    pub(super) fn report(&self, sink: &mut Sink) {
        // Every program reads a few libraries and settings through the page cache.
        let is_direct = self.buffered_pages.saturating_mul(99) < self.direct_pages;
        sink.layer = Some(if is_direct { Layer::Direct } else { Layer::Buffered });
        if let Some(names) = self.mapped.list() {
            sink.warn(format!("I/O through mmap is invisible to strace; the log maps {names}"));
        }
        if self.has_children && !self.has_pids {
            sink.warn(
                "the program starts processes or threads whose calls are not in this log; record \
                 with -f, or name all the logs of -ff",
            );
        }
        if self.uses_ring {
            sink.warn("I/O through io_uring is invisible to strace, and the log shows it in use");
        }
        if let count @ 1.. = self.hidden_requests {
            sink.warn(format!(
                "left out {count} AIO requests that strace abbreviated; record with \
                 -e abbrev='!io_submit'"
            ));
        }
        if let count @ 1.. = self.unexplained_calls {
            sink.warn(format!(
                "left out {count} reads and writes on descriptors whose opening is not in the log, \
                 and which may be pipes or sockets; record with -y"
            ));
        }
        if let Some(names) = self.blind_appends.list() {
            sink.warn(format!("appends start at offset 0 where the log shows no size: {names}"));
        }
        if let Some(names) = self.blind_positions.list() {
            sink.warn(format!("positions start at 0 where the log shows no open: {names}"));
        }
        if let count @ 1.. = self.foreign_lines {
            sink.warn(format!("took {count} of its lines as the program's own output"));
        }
    }
}

/// The first few of a set of files.
#[derive(Default)]
pub(super) struct Names {
    first: Vec<Vec<u8>>,
    has_more: bool,
}

impl Names {
    pub(super) fn add(&mut self, path: &[u8]) {
        if self.first.iter().any(|known| known == path) {
            return;
        }
        match self.first.len() < NAMES_SHOWN {
            true => self.first.push(path.to_vec()),
            false => self.has_more = true,
        }
    }

    fn list(&self) -> Option<String> {
        let names = String::from_utf8_lossy(&self.first.join(&b", "[..])).into_owned();
        let more = if self.has_more { " and more" } else { "" };
        (!self.first.is_empty())
            .then(|| format!("{}{more}", crate::support::text::printable(&names)))
    }
}
