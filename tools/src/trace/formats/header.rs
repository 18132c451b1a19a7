//! What a CSV header's names say of its columns: their roles, and sometimes their units.

use super::sample::Sample;
use crate::trace::fields::{self, Fields};
use crate::trace::options::{Role, SECTOR};
use crate::trace::problem::excerpt;

/// A header may stand below this many titles and comments.
const MAX_LINES_ABOVE: usize = 100;

/// Names by role, without their unit, in lower case and with nothing between their words.
const NAMES: [(Role, &str); 5] = [
    (
        Role::Offset,
        "offset off lba lbn sector block blk blockno blkno blocknumber blocknum blockid page \
         pageno pagenumber pageid address addr pos position start startoffset startsector \
         startblock startlba sectornumber byteoffset fileoffset blockaddress iooffset objid \
         blknum blknr blkid blocknr blockindex relblocknumber pagenum pagenr pageindex pgno sectorno \
         sectornum",
    ),
    (
        Role::Size,
        "size length len count nbytes iosize reqsize requestsize transfersize nsectors nrsectors \
         numsectors sectorcount nblocks numblocks blockcount bytecount iolength",
    ),
    (
        Role::Op,
        "op opcode operation type iotype optype reqtype requesttype rw readwrite rwbs action cmd \
         direction dir mode flags iswrite isread write read",
    ),
    (
        Role::Time,
        "time timestamp ts t starttime arrival arrivaltime issuetime clock date datetime eventtime \
         timeofday timeutc timestamputc",
    ),
    (Role::Context, "context pid tid process processid tgid thread threadid stack pc"),
];

/// What has blocks of its own: files, disks, the machines that they are in, and a database's parts.
const SPACES: &str = "file path inode ino fd descriptor filedescriptor handle filehandle fh \
    volume vol device dev blockdevice disk vdisk drive lun asu namespace ns partition major minor \
    image pool bucket object obj blob sst sstable filesystem fs mount mountpoint host server \
    machine node vm instance database db dat schema table tablespace space spc relation rel \
    filenode relfile relfilenode reltablespace reldatabase fork relfork segment seg";

/// What may follow one of [`SPACES`], as in `disk_id` or `relforknumber`.
const IDENTIFIERS: [&str; 12] =
    ["", "id", "no", "nr", "num", "number", "name", "path", "idx", "index", "oid", "uuid"];

/// One name of a header.
pub(super) struct Name {
    pub(super) text: String,
    /// Without its unit.
    pub(super) stem: String,
    pub(super) role: Option<Role>,
    /// Bytes or nanoseconds, if the name says.
    pub(super) unit: Option<u64>,
}

impl Name {
    fn parse(field: &[u8]) -> Self {
        let text = String::from_utf8_lossy(field).into_owned();
        let lower = text.to_lowercase();
        let whole: String = lower.chars().filter(|c| c.is_alphanumeric()).collect();
        let whole = whole.replace("inbytes", "bytes").replace("insectors", "sectors");
        let with_unit = whole.char_indices().find_map(|(at, _)| {
            let (stem, unit) = whole.split_at(at);
            let role = if stem.is_empty() { Some(Role::Size) } else { role_of(stem) }?;
            Some((stem, role, unit_of(role, unit).filter(|_| at > 0 || unit.len() > 1)?))
        });
        let (stem, role, unit) = match (role_of(&whole), with_unit) {
            (None, Some((stem, role, unit))) => (stem, Some(role), Some(unit)),
            (None, None) if whole == "blocks" || whole == "pages" => {
                (&*whole, Some(Role::Size), None)
            }
            (role, _) => (&*whole, role, implied_unit(&whole)),
        };
        Self { stem: stem.to_owned(), text, role, unit }
    }

    /// Whether it is one of `things`, which have spaces between them, or the id or name of one.
    pub(super) fn is_one_of(&self, things: &str) -> bool {
        names_one_of(&self.stem, things)
    }

    /// A descriptor means a file only within one process, and only until it is closed.
    pub(super) fn is_descriptor(&self) -> bool {
        self.is_one_of("fd descriptor filedescriptor")
    }
}

fn role_of(stem: &str) -> Option<Role> {
    let has_it = |(_, names): &&(Role, &str)| names.split(' ').any(|name| name == stem);
    NAMES
        .iter()
        .find(has_it)
        .map(|&(role, _)| role)
        .or(names_one_of(stem, SPACES).then_some(Role::File))
}

fn names_one_of(stem: &str, things: &str) -> bool {
    things
        .split(' ')
        .filter_map(|thing| stem.strip_prefix(thing))
        .any(|rest| IDENTIFIERS.contains(&rest))
}

fn unit_of(role: Role, word: &str) -> Option<u64> {
    Some(match (role, word) {
        (Role::Time, "s" | "sec" | "secs" | "seconds") => 1_000_000_000,
        (Role::Time, "ms" | "msec" | "millis" | "milliseconds") => 1_000_000,
        (Role::Time, "us" | "µs" | "μs" | "usec" | "micros" | "microseconds") => 1000,
        (Role::Time, "ns" | "nsec" | "nanos" | "nanoseconds") => 1,
        (Role::Offset | Role::Size, "b" | "byte" | "bytes") => 1,
        (Role::Offset | Role::Size, "sector" | "sectors") => SECTOR,
        (Role::Offset | Role::Size, "kb" | "kib") => 1 << 10,
        (Role::Offset | Role::Size, "mb" | "mib") => 1 << 20,
        _ => return None,
    })
}

fn implied_unit(stem: &str) -> Option<u64> {
    let in_sectors = ["lba", "lbn", "sector"].iter().any(|word| stem.contains(word));
    if in_sectors { Some(SECTOR) } else { stem.contains("byte").then_some(1) }
}

pub(super) struct Header<'a> {
    pub(super) line: &'a [u8],
    /// Its index among the sample's lines.
    pub(super) index: usize,
    pub(super) names: Vec<Name>,
}

impl<'a> Header<'a> {
    /// The last line above the records that names an offset, or the column `wanted` for one.
    pub(super) fn find(sample: &Sample<'a>, wanted: &[(Role, String)]) -> Option<Self> {
        let is_record = |line: &&[u8]| {
            let row = Fields::split(line, sample.separator);
            let numbers = row.iter().filter(|field| fields::integer(field).is_some()).count();
            !fields::is_comment(line) && numbers > 0 && (numbers > 1 || !row.is_heading())
        };
        let widest = sample.records.iter().take(10).map(|row| row.len()).min().unwrap_or(1);
        let above = sample.lines.iter().take(MAX_LINES_ABOVE).take_while(|line| !is_record(line));
        let headers = above.enumerate().map(|(index, &line)| {
            let row = Fields::split(
                line.strip_prefix(b"#").unwrap_or(line).trim_ascii(),
                sample.separator,
            );
            let name = |field: &&[u8]| Name::parse(&field[..field.len().min(200)]);
            let mut names: Vec<_> = row.iter().map(name).collect();
            // An object is a block in a trace without offsets, and a file in one that has them.
            if names.iter().filter(|name| name.role == Some(Role::Offset)).count() > 1 {
                let objects = names.iter_mut().filter(|name| name.stem == "objid");
                objects.for_each(|name| name.role = Some(Role::File));
            }
            Self { line, index, names }
        });
        let is_wanted =
            |name: &Name| wanted.iter().any(|(_, w)| w.eq_ignore_ascii_case(&name.text));
        headers
            .filter(|header| {
                let is_prose =
                    sample.separator == fields::Separator::Blanks && header.names.len() > widest;
                let has_offset = |name| is_wanted(name) || name.role == Some(Role::Offset);
                header.names.len() >= widest.min(2)
                    && !is_prose
                    && header.names.iter().any(has_offset)
            })
            .last()
    }

    pub(super) fn has_offset_unit(&self) -> bool {
        let is_placed = |name: &Name| name.unit.is_some() || name.stem == "offset";
        self.names.iter().any(|name| name.role == Some(Role::Offset) && is_placed(name))
    }

    /// Whether the column at `index` has `role`, and names no other unit than `unit`.
    pub(super) fn holds(&self, index: usize, role: Role, unit: u64) -> bool {
        let name = self.names.get(index);
        name.is_some_and(|name| {
            name.role == Some(role)
                && !name.is_descriptor()
                && name.unit.is_none_or(|own| own == unit)
        })
    }
}

/// Columns for a message: by name, or by number where they have none.
pub(super) fn listed(names: &[Name], columns: impl IntoIterator<Item = usize>) -> String {
    let name = |column: usize| match names.get(column).filter(|name| !name.text.is_empty()) {
        Some(name) => excerpt(name.text.as_bytes()),
        None => format!("column {}", column + 1),
    };
    columns.into_iter().map(name).collect::<Vec<_>>().join(", ")
}
