//! The least that an NBD server can do, to show when the client is the limit: one thread that
//! answers from memory, in batches, and trusts its client.

use std::io::{self, BufReader, IoSlice, Read, Write};
use std::ops::Range;
use std::os::unix::net::{UnixListener, UnixStream};

use bufcache_blockdev::nbd::protocol::{
    Greeting, OptionHeader, OptionReplyHeader, RequestHeader, SimpleReply, command, export_flag,
    handshake_flag, info, option, option_reply,
};

/// Serves one client after another until the process ends.
pub fn start(socket: &str, mut disk: Vec<u8>) -> io::Result<()> {
    let listener = UnixListener::bind(socket)?;
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            _ = negotiate(&client, disk.len() as u64).and_then(|()| transmit(&client, &mut disk));
        }
    });
    Ok(())
}

fn array<const N: usize>(mut input: impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}

fn negotiate(mut client: &UnixStream, size: u64) -> io::Result<()> {
    rustix::net::sockopt::set_socket_send_buffer_size(client, 4 << 20)?;
    client.write_all(&Greeting { flags: handshake_flag::FIXED_NEWSTYLE }.encode())?;
    let _client_flags: [u8; 4] = array(client)?;
    loop {
        let OptionHeader { option, length } =
            OptionHeader::decode(&array(client)?).ok_or(io::ErrorKind::InvalidData)?;
        io::copy(&mut client.take(length.into()), &mut io::sink())?;
        let mut reply = |kind, data: &[u8]| {
            let header = OptionReplyHeader { option, kind, length: data.len() as u32 };
            client.write_all(&[&header.encode(), data].concat())
        };
        if option == option::GO {
            let flags = (export_flag::HAS_FLAGS | export_flag::SEND_FLUSH).to_be_bytes();
            let export = [&info::EXPORT.to_be_bytes()[..], &size.to_be_bytes(), &flags].concat();
            return reply(option_reply::INFO, &export).and(reply(option_reply::ACK, &[]));
        }
        reply(option_reply::ERR_UNSUP, &[])?;
    }
}

fn transmit(client: &UnixStream, disk: &mut [u8]) -> io::Result<()> {
    let (mut input, mut replies) = (BufReader::with_capacity(256 << 10, client), Vec::new());
    loop {
        let request =
            RequestHeader::decode(&array(&mut input)?).ok_or(io::ErrorKind::InvalidData)?;
        let bytes = request.offset as usize..request.offset as usize + request.length as usize;
        let header = SimpleReply { error: 0, cookie: request.cookie }.encode();
        match request.command {
            command::DISC => return Ok(()),
            command::WRITE => input.read_exact(&mut disk[bytes.clone()])?,
            _ => {}
        }
        replies.push((header, if request.command == command::READ { bytes } else { 0..0 }));
        if input.buffer().len() < RequestHeader::SIZE {
            send(client, disk, &replies)?;
            replies.clear();
        }
    }
}

fn send(
    mut client: &UnixStream,
    disk: &[u8],
    replies: &[([u8; SimpleReply::SIZE], Range<usize>)],
) -> io::Result<()> {
    let parts = replies.iter().flat_map(|(header, data)| [header, &disk[data.clone()]]);
    let mut slices: Vec<_> = parts.map(IoSlice::new).collect();
    let mut unsent = &mut slices[..];
    while !unsent.is_empty() {
        let sent = client.write_vectored(unsent)?;
        IoSlice::advance_slices(&mut unsent, sent);
    }
    Ok(())
}
