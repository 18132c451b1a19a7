//! Web servers on loopback: nginx, and one that answers as a test tells it to. The end-to-end tests
//! use them too.

#![allow(dead_code, reason = "each of the two test programs uses a part")]

use std::collections::HashMap;
use std::fs;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;

use tempfile::TempDir;

use super::servers::free_port;
use crate::support::eventually;

pub struct Nginx {
    process: Child,
    pub port: u16,
    folder: TempDir,
}

/// A line of nginx's log.
pub struct Served {
    pub connection: u64,
    pub bytes: u64,
}

impl Nginx {
    /// Serves `root`. `listen` follows the address in the directive of that name, so it can also add
    /// others to the server.
    pub fn start(root: &Path, listen: &str) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|name| format!("{name}_temp_path .;"));
        let configuration = format!(
            "daemon off; error_log stderr crit; master_process off; pid nginx.pid; events {{}}
             http {{
                 {} log_format short '$connection $body_bytes_sent'; access_log access.log short;
                 server {{ root \"{}\"; listen 127.0.0.1:{port} {listen}; }}
             }}",
            temporary.concat(),
            root.display()
        );
        fs::write(folder.path().join("nginx.conf"), configuration).unwrap();
        let mut command = Command::new("nginx");
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path());
        let mut server =
            Self { process: command.stdin(Stdio::null()).spawn().unwrap(), port, folder };
        eventually("nginx listens", || {
            assert_eq!(server.process.try_wait().unwrap(), None, "nginx has ended");
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        server
    }

    pub fn url(&self, name: &str) -> String {
        format!("http://127.0.0.1:{}/{name}", self.port)
    }

    fn log(&self) -> PathBuf {
        self.folder.path().join("access.log")
    }

    /// The requests that have ended since the last call.
    pub fn take_log(&self) -> Vec<Served> {
        // nginx has one thread, so once it has answered this it has logged all that went before.
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.write_all(b"HEAD / HTTP/1.0\r\n\r\n").unwrap();
        io::copy(&mut stream, &mut io::sink()).unwrap();

        let text = fs::read_to_string(self.log()).unwrap();
        fs::write(self.log(), "").unwrap();
        let lines = text.lines().map(|line| line.split_once(' ').unwrap());
        let served = lines.map(|(connection, bytes)| Served {
            connection: connection.parse().unwrap(),
            bytes: bytes.parse().unwrap(),
        });
        served.filter(|served| served.bytes > 0).collect()
    }

    pub fn take_bytes_sent(&self) -> u64 {
        self.take_log().iter().map(|served| served.bytes).sum()
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// A request to a [`Scripted`] server.
#[derive(Clone, Debug)]
pub struct Asked {
    /// How many came before it.
    pub number: usize,
    pub method: String,
    pub target: String,
    /// By their names in lower case.
    pub headers: HashMap<String, String>,
}

impl Asked {
    pub fn range(&self) -> Range<usize> {
        let (first, last) =
            self.headers["range"].strip_prefix("bytes=").unwrap().split_once('-').unwrap();
        first.parse().unwrap()..last.parse::<usize>().unwrap() + 1
    }

    /// The right answer, with `headers` added.
    pub fn answer(&self, object: &[u8], headers: &[&str]) -> Vec<u8> {
        partial(object, self.range().start..self.range().end.min(object.len()), headers)
    }
}

pub fn reply(status: u16, headers: &[&str], body: &[u8]) -> Vec<u8> {
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    [
        format!("HTTP/1.1 {status} X\r\n{headers}Content-Length: {}\r\n\r\n", body.len())
            .as_bytes(),
        body,
    ]
    .concat()
}

pub fn partial(object: &[u8], range: Range<usize>, headers: &[&str]) -> Vec<u8> {
    let place = format!("Content-Range: bytes {}-{}/{}", range.start, range.end - 1, object.len());
    reply(206, &[headers, &[&place]].concat(), &object[range])
}

/// Sends what its script returns, and then hangs up if that is empty or has `Connection: close`. It
/// is also a proxy for servers on loopback.
pub struct Scripted {
    pub port: u16,
    asked: Arc<Mutex<Vec<Asked>>>,
}

impl Scripted {
    pub fn start(script: impl Fn(&Asked) -> Vec<u8> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { port: listener.local_addr().unwrap().port(), asked: Arc::default() };
        let (script, asked) = (Arc::new(script), Arc::clone(&server.asked));
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (script, asked) = (Arc::clone(&script), Arc::clone(&asked));
                thread::spawn(move || converse(&stream, &*script, &asked));
            }
        });
        server
    }

    pub fn url(&self, name: &str) -> String {
        format!("http://127.0.0.1:{}/{name}", self.port)
    }

    pub fn asked(&self) -> Vec<Asked> {
        self.asked.lock().unwrap().clone()
    }
}

fn converse(
    mut stream: &TcpStream,
    script: &dyn Fn(&Asked) -> Vec<u8>,
    all: &Mutex<Vec<Asked>>,
) -> Option<()> {
    let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
    loop {
        let first = lines.find(|line| line.contains(" HTTP/"))?;
        let mut words = first.split(' ').map(str::to_owned);
        let headers = lines.by_ref().map_while(|line| {
            line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()))
        });
        let mut asked = Asked {
            number: 0,
            method: words.next()?,
            target: words.next()?,
            headers: headers.collect(),
        };
        let mut all = all.lock().unwrap();
        asked.number = all.len();
        all.push(asked.clone());
        drop(all);

        if asked.method == "CONNECT" {
            return tunnel(stream, asked.target.strip_prefix("127.0.0.1:")?.parse().ok()?).ok();
        }
        let answer = script(&asked);
        stream.write_all(&answer).ok()?;
        let head = String::from_utf8_lossy(&answer[..answer.len().min(200)]);
        if answer.is_empty() || head.contains("Connection: close") {
            return None;
        }
    }
}

fn tunnel(mut client: &TcpStream, port: u16) -> io::Result<()> {
    let server = TcpStream::connect(("127.0.0.1", port))?;
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
    let (mut from, mut to) = (server.try_clone()?, client.try_clone()?);
    thread::spawn(move || io::copy(&mut from, &mut to));
    io::copy(&mut client, &mut &server)?;
    server.shutdown(std::net::Shutdown::Both)
}
