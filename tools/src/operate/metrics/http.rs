//! As much of HTTP/1.1 as a scrape needs.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

const LONGEST_HEAD: usize = 16 << 10;
const MOST_HEADERS: usize = 100;

/// How long a client may take over its whole request.
const PATIENCE: Duration = Duration::from_secs(5);

const OK: &str = "200 OK";
const TOO_LARGE: &str = "431 Request Header Fields Too Large";

pub(super) fn attend(mut client: &TcpStream, page: &impl Fn() -> String) -> io::Result<()> {
    let (status, wants_body) = hear(client)?;
    let body = if status == OK { page() } else { format!("{status}; try GET /metrics\n") };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nX-Content-Type-Options: nosniff\r\n\
         Connection: close\r\n\r\n",
        body.len()
    );
    client.set_write_timeout(Some(PATIENCE))?;
    client.write_all((head + if wants_body { &body } else { "" }).as_bytes())
}

/// Reads a request, and returns the status of its answer and whether that has a body.
fn hear(mut client: &TcpStream) -> io::Result<(&'static str, bool)> {
    let (mut head, mut length) = (vec![0; LONGEST_HEAD], 0);
    let deadline = Instant::now() + PATIENCE;
    while length < LONGEST_HEAD {
        // A timeout of zero is an error, which ends the connection as it should.
        client.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        match client.read(&mut head[length..])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            more => length += more,
        }
        let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&head[..length]) {
            Ok(httparse::Status::Partial) => {}
            Ok(_) => return Ok((status_of(&request), request.method != Some("HEAD"))),
            Err(httparse::Error::TooManyHeaders) => break,
            Err(_) => return Ok(("400 Bad Request", true)),
        }
    }
    Ok((TOO_LARGE, true))
}

fn status_of(request: &httparse::Request<'_, '_>) -> &'static str {
    match (request.method, request.path.and_then(|path| path.split('?').next())) {
        (Some("GET" | "HEAD"), Some("/metrics")) => OK,
        (Some("GET" | "HEAD"), _) => "404 Not Found",
        _ => "405 Method Not Allowed",
    }
}
