//! Connecting to a server, and negotiating an export with it.

use std::io::{self, ErrorKind, IoSlice, Read};
#[cfg(feature = "nbd-tls")]
use std::sync::Arc;
use std::time::{Duration, Instant};

#[cfg(feature = "nbd-tls")]
use rustls::{ClientConfig, ClientConnection, pki_types::ServerName};

use super::address::Address;
use super::export::Export;
use super::protocol::{
    BASE_ALLOCATION, EXPORT_NAME_PADDING, Fields, Greeting, MAX_PAYLOAD, OptionHeader,
    OptionReplyHeader, export_flag, handshake_flag, info, option, option_reply, put_string,
};
use super::reply::{ShuttingDown, server_text, violation};
use super::socket::{Socket, Stream};
#[cfg(feature = "nbd-tls")]
use super::tls;

const LONGEST_HANDSHAKE: Duration = Duration::from_secs(10);
const LONGEST_REPLY: u32 = 64 << 10;

/// Makes connections to one export.
pub struct Dialer {
    address: Address,
    #[cfg(feature = "nbd-tls")]
    tls: Option<(Arc<ClientConfig>, ServerName<'static>)>,
}

impl Dialer {
    #[cfg(not(feature = "nbd-tls"))]
    pub fn new(address: Address) -> io::Result<Self> {
        assert!(address.tls.is_none(), "an address with TLS is refused before it is parsed");
        Ok(Self { address })
    }

    #[cfg(feature = "nbd-tls")]
    pub fn new(address: Address) -> io::Result<Self> {
        let invalid = |why: String| io::Error::new(ErrorKind::InvalidInput, why);
        let Some(wanted) = &address.tls else { return Ok(Self { address, tls: None }) };
        let folder = wanted.certificates.clone().or_else(tls::default_folder).ok_or_else(|| {
            invalid("add tls-certificates=FOLDER, naming the folder that holds ca-cert.pem".into())
        })?;
        let name = ServerName::try_from(wanted.hostname.clone()).map_err(|_| {
            invalid(format!("{} is no host name; set tls-hostname", wanted.hostname))
        })?;
        Ok(Self { tls: Some((tls::client_config(&folder)?, name)), address })
    }

    pub(super) fn dial(&self) -> io::Result<(Stream, Export)> {
        let timeout = self.address.limits.timeout.min(LONGEST_HANDSHAKE);
        let socket = Socket::connect(&self.address.endpoint, timeout).map_err(|error| {
            io::Error::new(error.kind(), format!("{error}; check that the server is running there"))
        })?;
        self.negotiate(socket, timeout)
    }

    pub fn negotiate(&self, socket: Socket, timeout: Duration) -> io::Result<(Stream, Export)> {
        socket.set_timeouts(timeout, Some(timeout))?;
        let mut handshake =
            Handshake { stream: Stream::new(socket), deadline: Instant::now() + timeout };
        match handshake.run(self) {
            Ok(export) => Ok((handshake.stream, export)),
            Err(error) => Err(self.explain(error)),
        }
    }

    fn explain(&self, error: io::Error) -> io::Error {
        let why = match error.kind() {
            #[cfg(feature = "nbd-tls")]
            _ if error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>()) => {
                format!("TLS failed: {error}; check tls-certificates and tls-hostname")
            }
            ErrorKind::WouldBlock => {
                "the server does not answer; it may be serving another client \
                (qemu-nbd takes one at a time)"
                    .to_owned()
            }
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => {
                let suspect = if self.address.tls.is_some() {
                    "client-cert.pem"
                } else {
                    "the export's name"
                };
                format!(
                    "the server hung up during the handshake; check {suspect} and the server's log"
                )
            }
            _ => return error,
        };
        io::Error::other(why)
    }
}

struct Handshake {
    stream: Stream,
    deadline: Instant,
}

/// The reply that ends the answer to an option.
struct Verdict {
    kind: u32,
    message: String,
}

impl Handshake {
    fn run(&mut self, dialer: &Dialer) -> io::Result<Export> {
        let name = &dialer.address.export;
        let greeting = Greeting::decode(&self.receive()?).ok_or_else(|| {
            io::Error::other("what listens there is not a newstyle NBD server; check the address")
        })?;
        let flags = greeting.flags & (handshake_flag::FIXED_NEWSTYLE | handshake_flag::NO_ZEROES);
        self.stream.send(&mut [IoSlice::new(&u32::from(flags).to_be_bytes())])?;
        let has_options = flags & handshake_flag::FIXED_NEWSTYLE != 0;

        #[cfg(feature = "nbd-tls")]
        if let Some((config, server)) = &dialer.tls {
            let why = "the server does not offer TLS; turn it on there, or use nbd://";
            if !has_options {
                return Err(io::Error::new(ErrorKind::Unsupported, why));
            }
            if self.ask(option::STARTTLS, &[], |_, _| None)?.kind != option_reply::ACK {
                return Err(self.abort(ErrorKind::Unsupported, why, ""));
            }
            let session = ClientConnection::new(Arc::clone(config), server.clone());
            self.stream.start_tls(session.map_err(io::Error::other)?)?;
        }

        let has_block_status = has_options && self.select_allocation(name)?;
        let mut export =
            Export { size: 0, flags: 0, min_block: 1, max_block: MAX_PAYLOAD, has_block_status };
        if !has_options || !self.go(name, &mut export)? {
            self.export_name(name, flags, &mut export)?;
        }
        if !export.has(export_flag::HAS_FLAGS) {
            export.flags = 0;
        }
        let Export { min_block, max_block, size, .. } = export;
        if !min_block.is_power_of_two()
            || min_block > max_block.min(1 << 16)
            || size > i64::MAX as u64
        {
            return Err(violation("impossible sizes"));
        }
        Ok(export)
    }

    /// Asks for structured replies, and then for block status. Tells whether both were granted.
    fn select_allocation(&mut self, name: &str) -> io::Result<bool> {
        if self.ask(option::STRUCTURED_REPLY, &[], |_, _| None)?.kind != option_reply::ACK {
            return Ok(false);
        }
        let mut data = Vec::new();
        put_string(&mut data, name);
        data.extend(1u32.to_be_bytes());
        put_string(&mut data, BASE_ALLOCATION);

        let mut is_selected = false;
        let verdict = self.ask(option::SET_META_CONTEXT, &data, |kind, mut fields| {
            fields.u32()?;
            is_selected =
                kind == option_reply::META_CONTEXT && fields.0 == BASE_ALLOCATION.as_bytes();
            is_selected.then_some(())
        })?;
        Ok(is_selected && verdict.kind == option_reply::ACK)
    }

    /// Tells whether the server knows this option.
    fn go(&mut self, name: &str, export: &mut Export) -> io::Result<bool> {
        let mut data = Vec::new();
        put_string(&mut data, name);
        data.extend([1, info::BLOCK_SIZE].into_iter().flat_map(u16::to_be_bytes));

        let mut is_described = false;
        let verdict = self.ask(option::GO, &data, |kind, mut fields| {
            match (kind == option_reply::INFO).then_some(fields.u16()?)? {
                info::EXPORT => {
                    (export.size, export.flags) = (fields.u64()?, fields.u16()?);
                    is_described = true;
                }
                info::BLOCK_SIZE => {
                    (export.min_block, _, export.max_block) =
                        (fields.u32()?, fields.u32()?, fields.u32()?);
                }
                _ => {}
            }
            Some(())
        })?;
        let (kind, why) = match verdict.kind {
            option_reply::ACK if is_described => return Ok(true),
            option_reply::ACK => return Err(violation("an export that has no size")),
            option_reply::ERR_UNSUP => return Ok(false),
            option_reply::ERR_UNKNOWN => (
                ErrorKind::NotFound,
                "the server has no such export; `nbdinfo --list` shows its exports",
            ),
            option_reply::ERR_TLS_REQD => (
                ErrorKind::PermissionDenied,
                "the server requires TLS; use nbds:// or nbds+unix://",
            ),
            option_reply::ERR_POLICY => {
                (ErrorKind::PermissionDenied, "the server forbids this export")
            }
            _ => (ErrorKind::Other, "the server refuses this export"),
        };
        Err(self.abort(kind, why, &verdict.message))
    }

    /// Leaves a server that has refused, in the way that the specification demands.
    fn abort(&mut self, kind: ErrorKind, why: &str, its_words: &str) -> io::Error {
        // The refusal is the news, whether or not the farewell arrives.
        let _ = self.send_option(option::ABORT, &[]).and_then(|()| self.stream.finish());
        io::Error::new(kind, format!("{why}{its_words}"))
    }

    fn export_name(&mut self, name: &str, flags: u16, export: &mut Export) -> io::Result<()> {
        self.send_option(option::EXPORT_NAME, name.as_bytes())?;
        export.size = u64::from_be_bytes(self.receive()?);
        export.flags = u16::from_be_bytes(self.receive()?);
        if flags & handshake_flag::NO_ZEROES == 0 {
            self.receive::<EXPORT_NAME_PADDING>()?;
        }
        Ok(())
    }

    /// Sends an option. `detail` gets each reply before the last, and gives `None` for a wrong one.
    fn ask(
        &mut self,
        option: u32,
        data: &[u8],
        mut detail: impl FnMut(u32, Fields<'_>) -> Option<()>,
    ) -> io::Result<Verdict> {
        self.send_option(option, data)?;
        loop {
            let header = OptionReplyHeader::decode(&self.receive()?)
                .filter(|header| header.option == option && header.length <= LONGEST_REPLY)
                .ok_or_else(|| violation("a malformed reply to an option"))?;
            let mut payload = vec![0; header.length as usize];
            self.fill(&mut payload)?;
            if header.kind == option_reply::ERR_SHUTDOWN {
                let why = ShuttingDown.to_string();
                return Err(self.abort(ErrorKind::Other, &why, &server_text(&payload)));
            }
            if header.kind == option_reply::ACK || header.kind & option_reply::ERROR_BIT != 0 {
                return Ok(Verdict { kind: header.kind, message: server_text(&payload) });
            }
            detail(header.kind, Fields(&payload))
                .ok_or_else(|| violation("an unexpected reply to an option"))?;
        }
    }

    fn send_option(&mut self, option: u32, data: &[u8]) -> io::Result<()> {
        let header = OptionHeader { option, length: data.len() as u32 }.encode();
        self.stream.send(&mut [IoSlice::new(&header), IoSlice::new(data)])
    }

    fn receive<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.fill(&mut bytes).map(|()| bytes)
    }

    /// As `read_exact`, but a server cannot outlast the deadline by sending a little at a time.
    fn fill(&mut self, mut buffer: &mut [u8]) -> io::Result<()> {
        while !buffer.is_empty() {
            if Instant::now() > self.deadline {
                return Err(ErrorKind::WouldBlock.into());
            }
            match self.stream.read(buffer) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(received) => buffer = &mut buffer[received..],
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
