//! The block traces whose columns are fixed: `msr`, `spc`, `alibaba`, `tencent` and `disksim`.

use super::header::{self, Header};
use super::ops;
use super::rows::Record;
use super::sample::Sample;
use crate::trace::event::{Event, Op};
use crate::trace::fields::{self, Fields, Separator};
use crate::trace::format::Format;
use crate::trace::options::{Role, SECTOR, TimeUnit, TraceOptions};
use crate::trace::problem::Problem;
use crate::trace::sink::Sink;

/// Which field holds what, and in which unit.
struct Layout {
    format: Format,
    names: &'static str,
    fields: usize,
    time: (usize, TimeUnit),
    volume: &'static [usize],
    op: usize,
    offset: (usize, u64),
    size: (usize, u64),
}

static LAYOUTS: [Layout; 5] = [
    Layout {
        format: Format::Msr,
        names: "time, host, disk, type, offset, size, response time",
        fields: 7,
        time: (0, TimeUnit::Ticks),
        volume: &[1, 2],
        op: 3,
        offset: (4, 1),
        size: (5, 1),
    },
    Layout {
        format: Format::Spc,
        names: "ASU, LBA, size, opcode, time",
        fields: 5,
        time: (4, TimeUnit::S),
        volume: &[0],
        op: 3,
        offset: (1, SECTOR),
        size: (2, 1),
    },
    Layout {
        format: Format::Alibaba,
        names: "device, opcode, offset, length, time",
        fields: 5,
        time: (4, TimeUnit::Us),
        volume: &[0],
        op: 1,
        offset: (2, 1),
        size: (3, 1),
    },
    Layout {
        format: Format::Tencent,
        names: "time, offset, size, type, volume",
        fields: 5,
        time: (0, TimeUnit::S),
        volume: &[4],
        op: 3,
        offset: (1, SECTOR),
        size: (2, SECTOR),
    },
    Layout {
        format: Format::Disksim,
        names: "time, device, sector, count, flags",
        fields: 5,
        time: (0, TimeUnit::Ms),
        volume: &[1],
        op: 4,
        offset: (2, SECTOR),
        size: (3, SECTOR),
    },
];

impl Layout {
    #[inline]
    fn op(&self, row: &Fields) -> Result<Op, Problem> {
        let field = row.at(self.op);
        let (op, expected) = match self.format {
            Format::Tencent => {
                let op = fields::integer(field).filter(|&code| code < 2);
                (op.map(|code| if code == 0 { Op::Read } else { Op::Write }), "0 or 1 as the type")
            }
            Format::Disksim => {
                let flags = fields::integer(field).or_else(|| fields::hexadecimal(field));
                (flags.map(|flags| if flags & 1 == 1 { Op::Read } else { Op::Write }), "flags")
            }
            _ => (ops::of_word(field).filter(|&op| op != Op::Discard), "a read or a write"),
        };
        op.ok_or_else(|| Problem::expected(expected, field))
    }

    fn fits(&self, row: &Fields) -> bool {
        let has_room = row.len() == self.fields || (self.format == Format::Spc && row.len() > 5);
        let is_integer = |index: usize| fields::integer(row.at(index)).is_some();
        has_room
            && self.op(row).is_ok()
            && [self.offset.0, self.size.0, self.volume[self.volume.len() - 1]].map(is_integer)
                == [true; 3]
            && fields::time(row.at(self.time.0), 1).is_ok()
    }

    /// Whether a header names our columns, and no unit but ours.
    fn has_header(&self, header: &Header) -> bool {
        let holds = |(index, unit), role| header.holds(index, role, unit);
        let mut further =
            header.names.iter().skip(self.fields - usize::from(self.format == Format::Msr));
        // `disk,offset,size,op,time` is an ordinary table, whose offsets need not be SPC's sectors.
        let is_spc = || header.names[self.offset.0].unit.is_some();
        holds(self.offset, Role::Offset)
            && (self.format != Format::Spc || is_spc())
            && further.all(|name| name.role != Some(Role::File))
            && holds(self.size, Role::Size)
            && holds((self.time.0, self.time.1.nanoseconds()), Role::Time)
            && holds((self.op, 0), Role::Op)
            && self.volume.iter().all(|&index| holds((index, 0), Role::File))
    }
}

pub(super) fn detect(sample: &Sample, header: Option<&Header>) -> Option<Format> {
    let fitting = LAYOUTS.iter().filter(|layout| sample.mostly(|row| layout.fits(row)));
    if let Some(header) = header {
        return fitting.into_iter().find(|layout| layout.has_header(header)).map(|l| l.format);
    }
    // Five numbers are Tencent's if commas part them, and DiskSim's if blanks do.
    let never_counts_many = sample.records.iter().all(|row| matches!(row.at(3), b"0" | b"1"));
    let has_wide_flags = sample.mostly(|row| row.at(4).len() > 1);
    fitting.map(|layout| layout.format).find(|format| match format {
        Format::Tencent if sample.separator.is_blank() => {
            never_counts_many && (has_wide_flags || sample.separator != Separator::Blanks)
        }
        Format::Disksim => sample.separator.is_blank() || has_fractional_times(sample),
        _ => true,
    })
}

/// Whether the records could be in `format`.
pub(super) fn fits(format: Format, sample: &Sample) -> bool {
    LAYOUTS.iter().any(|layout| layout.format == format && sample.mostly(|row| layout.fits(row)))
}

fn has_fractional_times(sample: &Sample) -> bool {
    sample.records.iter().any(|row| row.at(0).iter().any(|byte| b".,".contains(byte)))
}

pub(super) struct Fixed {
    layout: &'static Layout,
    time_unit: u64,
    volume: Vec<u8>,
}

impl Fixed {
    pub(super) fn new(
        format: Format,
        sample: &Sample,
        options: &TraceOptions,
        sink: &mut Sink,
    ) -> Self {
        let layout = LAYOUTS.iter().find(|layout| layout.format == format);
        let layout = layout.expect("every other format has a reader of its own");
        let (time_unit, assumption) = match (options.time_unit, format) {
            (Some(unit), _) => (unit, None),
            (None, Format::Disksim) if has_fractional_times(sample) => {
                (TimeUnit::Ms, Some("took times as milliseconds, as in DiskSim; see --time-unit"))
            }
            (None, Format::Disksim) => {
                (TimeUnit::Ns, Some("took times as nanoseconds, as in MQSim; see --time-unit"))
            }
            (None, Format::Tencent) if options.format.is_none() => (
                layout.time.1,
                Some("took offsets and sizes as sectors, as in Tencent's traces; see --format"),
            ),
            (None, _) => (layout.time.1, None),
        };
        if let Some(Header { names, .. }) = Header::find(sample, &[]) {
            if names.len() > layout.fields {
                let further = header::listed(&names, layout.fields..names.len());
                sink.warn(format!(
                    "left out {further}, which {format} does not have; see --format csv"
                ));
            }
            let is_guess = options.format.is_none() && options.time_unit.is_none();
            if format == Format::Alibaba && is_guess && names[0].stem != "deviceid" {
                sink.warn("took the units as bytes and microseconds, as in Alibaba's traces; see --format");
            }
        }
        assumption.into_iter().for_each(|assumption| sink.warn(assumption));
        Self { layout, time_unit: time_unit.nanoseconds(), volume: Vec::new() }
    }
}

impl Record for Fixed {
    #[inline]
    fn parse(&mut self, row: &Fields, sink: &mut Sink) -> Result<(), Problem> {
        let layout = self.layout;
        // MSR's last field is of no use to us, so a row may lack it.
        let least = layout.fields - usize::from(layout.format == Format::Msr);
        if row.len() < least || (row.len() > layout.fields && layout.format != Format::Spc) {
            let Layout { fields, names, .. } = layout;
            return Err(format!("expected {fields} fields ({names}), found {}", row.len()).into());
        }
        let clock = fields::time(row.at(layout.time.0), self.time_unit)?;
        let op = layout.op(row)?;
        let offset = fields::bytes(row.at(layout.offset.0), layout.offset.1, "the offset")?;
        let length = fields::bytes(row.at(layout.size.0), layout.size.1, "the size")?;

        fields::number(row.at(layout.volume[layout.volume.len() - 1]), "the volume")?;
        row.join(layout.volume, &mut self.volume);
        self.volume.make_ascii_lowercase();
        let file = sink.volume(&self.volume)?;
        let time = sink.elapsed(clock);
        sink.push(Event { time, ..Event::new(op, file, offset, length) })
    }
}
