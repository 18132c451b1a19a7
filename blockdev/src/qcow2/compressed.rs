//! Unpacks compressed clusters.

use std::io;

use zlib_rs::{Inflate, InflateFlush};
use zstd::stream::raw::{DParameter, Decoder, InBuffer, Operation, OutBuffer};

use super::container::damaged;
use super::header::Compression;

/// Bounds the memory that a zstd frame can ask for. No cluster is larger than a quarter of this.
const ZSTD_WINDOW_BITS: u32 = 23;

pub(super) enum Unpacker {
    Deflate(Box<Inflate>),
    Zstd(Decoder<'static>),
}

impl Unpacker {
    pub(super) fn new(compression: Compression) -> io::Result<Self> {
        Ok(match compression {
            Compression::Deflate => Self::Deflate(Box::new(Inflate::new(false, 15))),
            Compression::Zstd => {
                let mut decoder = Decoder::new()?;
                decoder.set_parameter(DParameter::WindowLogMax(ZSTD_WINDOW_BITS))?;
                Self::Zstd(decoder)
            }
        })
    }

    /// Fills `cluster` from `packed`, which may go on after the compressed data.
    pub(super) fn unpack(&mut self, packed: &[u8], cluster: &mut [u8]) -> io::Result<()> {
        let is_whole = match self {
            Self::Deflate(inflate) => {
                inflate.reset(false);
                inflate.decompress(packed, cluster, InflateFlush::Finish).is_ok()
                    && inflate.total_out() == cluster.len() as u64
            }
            Self::Zstd(decoder) => unpack_zstd(decoder, packed, cluster).unwrap_or(false),
        };
        if is_whole { Ok(()) } else { Err(damaged("a compressed cluster cannot be unpacked")) }
    }
}

/// A cluster may be made of several frames, and the last must end with it.
fn unpack_zstd(decoder: &mut Decoder<'_>, packed: &[u8], cluster: &mut [u8]) -> io::Result<bool> {
    decoder.reinit()?;
    let length = cluster.len();
    let (mut input, mut output) = (InBuffer::around(packed), OutBuffer::around(cluster));
    loop {
        let before = (input.pos(), output.pos());
        let has_frame_ended = decoder.run(&mut input, &mut output)? == 0;
        if output.pos() == length || before == (input.pos(), output.pos()) {
            return Ok(output.pos() == length && has_frame_ended);
        }
    }
}
