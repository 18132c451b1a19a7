//! Fixed newstyle negotiation. A server with certificates insists on TLS before anything else.
//!
//! Nothing is read ahead here, so no byte that was sent in the clear can pass for encrypted.

use std::io;
use std::sync::{Arc, Weak};

use bufcache::blockdev::nbd::protocol::option_reply::*;
use bufcache::blockdev::nbd::protocol::{
    BASE_ALLOCATION, EXPORT_NAME_PADDING, Fields, Greeting, MAX_PAYLOAD, MAX_STRING, OptionHeader,
    OptionReplyHeader, handshake_flag, info, option, put_string,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_rustls::TlsAcceptor;

use super::listing::{Catalog, Listing};
use super::peers::Registration;
use super::quota::Quota;
use super::socket::Stream;
use crate::serve::request::budget::{Account, Budget};

/// Our number for `base:allocation`.
pub(super) const ALLOCATION_ID: u32 = 1;

const LONGEST_OPTION: u32 = 64 << 10;
/// An option that is too long still gets an error, up to this length.
const LONGEST_SKIP: u32 = 1 << 20;
const OUR_FLAGS: u16 = handshake_flag::FIXED_NEWSTYLE | handshake_flag::NO_ZEROES;

/// What was agreed.
#[derive(Clone, Copy)]
pub(super) struct Terms<'e> {
    pub(super) listing: &'e Listing,
    pub(super) is_structured: bool,
    pub(super) has_allocation: bool,
}

/// The same, as the handshake leaves it.
pub(super) struct Agreement {
    pub(super) listing: Arc<Listing>,
    /// How many other clients the export has.
    pub(super) others: usize,
    is_structured: bool,
    has_allocation: bool,
}

impl Agreement {
    pub(super) fn terms(&self) -> Terms<'_> {
        let &Self { ref listing, is_structured, has_allocation, .. } = self;
        Terms { listing, is_structured, has_allocation }
    }
}

enum Step {
    Continue,
    StartTls,
    Transmit(Arc<Listing>),
    Abort,
}

/// An error reply, and its message.
struct Refusal(u32, &'static str);

const MALFORMED: Refusal = Refusal(ERR_INVALID, "the option's data is malformed");

fn violation(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what)
}

/// Returns `None` if the client only had questions.
pub(super) async fn negotiate(
    mut stream: Stream,
    catalog: &Catalog,
    tls: Option<&TlsAcceptor>,
    quota: Quota,
    peer: &Registration,
) -> io::Result<Option<(Stream, Agreement)>> {
    stream.write_all(&Greeting { flags: OUR_FLAGS }.encode()).await?;
    let client_flags = stream.read_u32().await?;
    if client_flags & !u32::from(OUR_FLAGS) != 0 {
        return Err(violation("the client set an unknown handshake flag"));
    }
    if tls.is_some() && client_flags & u32::from(handshake_flag::FIXED_NEWSTYLE) == 0 {
        return Err(violation("the client's handshake is too old for TLS"));
    }
    let mut haggling = Haggling {
        catalog,
        wants_padding: client_flags & u32::from(handshake_flag::NO_ZEROES) == 0,
        has_tls: tls.is_some(),
        awaits_tls: tls.is_some(),
        is_stopping: false,
        is_structured: false,
        allocation_of: Weak::new(),
        option: 0,
        replies: Vec::new(),
    };
    loop {
        let mut account = Budget::of_process().account(quota.requests);
        let (option, data) = read_option(&mut stream, &mut account).await?;
        haggling.is_stopping = peer.must_stop();
        let step = haggling.answer(option, data.as_deref())?;
        drop((data, account));
        // Once it has the reply, the client can leave writes behind and connect again.
        let others = if let Step::Transmit(listing) = &step { peer.choose(listing) } else { 0 };
        let replies = std::mem::take(&mut haggling.replies);
        let sent = stream.write_all(&replies).await.and(stream.flush().await);
        match (step, tls) {
            // The client need not wait for the acknowledgement.
            (Step::Abort, _) => return Ok(stream.shutdown().await.ok().and(None)),
            (Step::Transmit(listing), _) => {
                return sent.map(|()| Some((stream, haggling.agree(listing, others))));
            }
            (Step::StartTls, Some(tls)) => {
                let accept =
                    tls.accept_with(stream, |tls| tls.set_buffer_limit(Some(quota.tls_output)));
                // It is large, and would take up room in every connection's task.
                stream = Box::new(Box::pin(accept).await?);
            }
            _ => sent?,
        }
    }
}

/// An option, with its data unless that is too long for the limit or for `account`.
async fn read_option(
    stream: &mut Stream,
    account: &mut Account,
) -> io::Result<(u32, Option<Vec<u8>>)> {
    let mut header = [0; OptionHeader::SIZE];
    stream.read_exact(&mut header).await?;
    let OptionHeader { option, length } = OptionHeader::decode(&header)
        .ok_or_else(|| violation("an option has the wrong magic number"))?;
    if length > LONGEST_SKIP {
        return Err(violation("an option is far longer than the limit of 64 KiB"));
    }
    if length > LONGEST_OPTION || !account.try_take(length as usize) {
        let skipped =
            tokio::io::copy(&mut stream.take(length.into()), &mut tokio::io::sink()).await?;
        if skipped < length.into() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        return Ok((option, None));
    }
    let mut data = vec![0; length as usize];
    stream.read_exact(&mut data).await?;
    Ok((option, Some(data)))
}

struct Haggling<'e> {
    catalog: &'e Catalog,
    wants_padding: bool,
    has_tls: bool,
    awaits_tls: bool,
    is_stopping: bool,
    is_structured: bool,
    /// The export for which `base:allocation` was selected.
    allocation_of: Weak<Listing>,
    /// The option that is being answered, and the answer so far.
    option: u32,
    replies: Vec<u8>,
}

impl Haggling<'_> {
    fn agree(&self, listing: Arc<Listing>, others: usize) -> Agreement {
        let has_allocation = self.allocation_of.as_ptr() == Arc::as_ptr(&listing);
        Agreement { listing, others, is_structured: self.is_structured, has_allocation }
    }

    fn answer(&mut self, option: u32, data: Option<&[u8]>) -> io::Result<Step> {
        self.option = option;
        if option == option::EXPORT_NAME {
            return self.export_name(data);
        }
        Ok(match self.grant(data) {
            Ok(step) => {
                self.reply(ACK, &[]);
                step
            }
            Err(Refusal(kind, message)) => {
                self.reply(kind, &[message.as_bytes()]);
                Step::Continue
            }
        })
    }

    fn grant(&mut self, data: Option<&[u8]>) -> Result<Step, Refusal> {
        if self.option == option::SET_META_CONTEXT {
            self.allocation_of = Weak::new();
        }
        let data = data.ok_or(Refusal(
            ERR_TOO_BIG,
            "an option has at most 64 KiB of data, and less under load",
        ));
        match self.option {
            option::ABORT => return Ok(Step::Abort),
            _ if self.is_stopping => {
                return Err(Refusal(ERR_SHUTDOWN, "the server is shutting down"));
            }
            option::STARTTLS => return self.start_tls(data?),
            _ if self.awaits_tls => return Err(Refusal(ERR_TLS_REQD, "this server requires TLS")),
            option::GO => return self.describe(data?).map(Step::Transmit),
            option::INFO => drop(self.describe(data?)?),
            option::LIST => self.list(data?)?,
            option::STRUCTURED_REPLY => {
                data?.is_empty().then_some(()).ok_or(MALFORMED)?;
                self.is_structured = true;
            }
            option::LIST_META_CONTEXT | option::SET_META_CONTEXT => self.meta_context(data?)?,
            _ => return Err(Refusal(ERR_UNSUP, "the option is unknown")),
        }
        Ok(Step::Continue)
    }

    /// The old way to choose an export, which can be refused only by hanging up.
    fn export_name(&mut self, name: Option<&[u8]>) -> io::Result<Step> {
        if self.awaits_tls {
            return Err(violation("the client did not start TLS"));
        }
        let listing = name.and_then(|name| self.catalog.find(name));
        let listing = listing.ok_or_else(|| violation("the client asked for an unknown export"))?;
        self.replies = self.size_and_flags(&listing);
        if self.wants_padding {
            self.replies.extend([0; EXPORT_NAME_PADDING]);
        }
        Ok(Step::Transmit(listing))
    }

    fn start_tls(&mut self, data: &[u8]) -> Result<Step, Refusal> {
        data.is_empty().then_some(()).ok_or(MALFORMED)?;
        match std::mem::replace(&mut self.awaits_tls, false) {
            true => Ok(Step::StartTls),
            false if self.has_tls => Err(Refusal(ERR_INVALID, "TLS has already been started")),
            false => Err(Refusal(ERR_POLICY, "this server was started without certificates")),
        }
    }

    fn list(&mut self, data: &[u8]) -> Result<(), Refusal> {
        data.is_empty().then_some(()).ok_or(MALFORMED)?;
        for listing in self.catalog.all() {
            let mut name = Vec::new();
            put_string(&mut name, &listing.name);
            self.reply(SERVER, &[&name, listing.description().unwrap_or_default().as_bytes()]);
        }
        Ok(())
    }

    fn describe(&mut self, data: &[u8]) -> Result<Arc<Listing>, Refusal> {
        let mut fields = Fields(data);
        let name = fields.string().ok_or(MALFORMED)?;
        let count = fields.u16().ok_or(MALFORMED)?;
        let wanted: Option<Vec<_>> = (0..count).map(|_| fields.u16()).collect();
        let wanted = wanted.filter(|_| fields.0.is_empty()).ok_or(MALFORMED)?;
        let listing = self.find_export(name)?;

        self.inform(info::EXPORT, &self.size_and_flags(&listing));
        let sizes = [1, listing.export.cache().block_size() as u32, MAX_PAYLOAD];
        self.inform(info::BLOCK_SIZE, sizes.map(u32::to_be_bytes).as_flattened());
        if wanted.contains(&info::NAME) {
            self.inform(info::NAME, listing.name.as_bytes());
        }
        if let Some(description) = listing.description()
            && wanted.contains(&info::DESCRIPTION)
        {
            self.inform(info::DESCRIPTION, description.as_bytes());
        }
        Ok(listing)
    }

    fn meta_context(&mut self, data: &[u8]) -> Result<(), Refusal> {
        let selects = self.option == option::SET_META_CONTEXT;
        if selects && !self.is_structured {
            return Err(Refusal(ERR_INVALID, "structured replies must be negotiated first"));
        }
        let mut fields = Fields(data);
        let name = fields.string().ok_or(MALFORMED)?;
        let count = fields.u32().ok_or(MALFORMED)?;
        let queries: Option<Vec<_>> = (0..count).map(|_| fields.string()).collect();
        let queries = queries.filter(|_| fields.0.is_empty()).ok_or(MALFORMED)?;
        let listing = self.find_export(name)?;

        let is_named = queries.contains(&BASE_ALLOCATION.as_bytes());
        let is_implied = queries.is_empty() || queries.contains(&b"base:".as_slice());
        if is_named || (is_implied && !selects) {
            let id = if selects { ALLOCATION_ID } else { 0 };
            self.reply(META_CONTEXT, &[&id.to_be_bytes(), BASE_ALLOCATION.as_bytes()]);
            if selects {
                self.allocation_of = Arc::downgrade(&listing);
            }
        }
        Ok(())
    }

    fn find_export(&self, name: &[u8]) -> Result<Arc<Listing>, Refusal> {
        if name.len() > MAX_STRING {
            return Err(Refusal(ERR_TOO_BIG, "an export's name has at most 4096 bytes"));
        }
        self.catalog.find(name).ok_or_else(|| match self.catalog.find(b"") {
            Some(_) => {
                Refusal(ERR_UNKNOWN, "there is no export of that name; the empty name always works")
            }
            None => Refusal(ERR_UNKNOWN, "there is no export of that name; ask for the list"),
        })
    }

    fn size_and_flags(&self, listing: &Listing) -> Vec<u8> {
        let flags = listing.flags(self.is_structured);
        [&listing.export.cache().size().to_be_bytes()[..], &flags.to_be_bytes()].concat()
    }

    fn inform(&mut self, kind: u16, payload: &[u8]) {
        self.reply(INFO, &[&kind.to_be_bytes(), payload]);
    }

    fn reply(&mut self, kind: u32, payload: &[&[u8]]) {
        let payload = payload.concat();
        let header = OptionReplyHeader { option: self.option, kind, length: payload.len() as u32 };
        self.replies.extend(header.encode());
        self.replies.extend(payload);
    }
}
