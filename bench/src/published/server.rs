//! nginx, behind a relay that holds each request back as a long way would.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::Result;

use crate::command::Daemon;
use crate::rig::Rig;

const ROUND_TRIP: Duration = Duration::from_millis(20);
const SLACK: Duration = Duration::from_millis(1);

pub struct DistantServer {
    _nginx: Daemon,
    port: u16,
}

impl DistantServer {
    /// Each connection carries at most `rate` bytes a second.
    pub fn start(rig: &Rig, root: &str, rate: f64) -> Result<Self> {
        let (folder, inner) = (rig.new_path(), TcpListener::bind("127.0.0.1:0")?.local_addr()?);
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|name| format!("{name}_temp_path .;"));
        let configuration = format!(
            "daemon off; master_process off; pid nginx.pid; error_log stderr crit; events {{}}
             http {{ {} access_log off; sendfile on; server {{ listen {inner}; root {root}; autoindex on; }} }}",
            temporary.concat()
        );
        fs::create_dir(&folder)?;
        fs::write(format!("{folder}/nginx.conf"), configuration)?;
        let mut command = Command::new("nginx");
        command.args(["-e", "stderr", "-c", "nginx.conf", "-p", &folder]);
        let _nginx = Daemon::start(&mut command, || TcpStream::connect(inner).is_ok())?;

        let listener = TcpListener::bind("127.0.0.1:0")?;
        let port = listener.local_addr()?.port();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                thread::spawn(move || relay(client, TcpStream::connect(inner)?, rate));
            }
        });
        Ok(Self { _nginx, port })
    }

    pub fn url(&self, name: &str) -> String {
        format!("http://127.0.0.1:{}/{name}", self.port)
    }
}

/// A new connection costs a round trip too.
fn relay(mut client: TcpStream, mut server: TcpStream, rate: f64) -> io::Result<()> {
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let (mut from, mut to) = (server.try_clone()?, client.try_clone()?);
    thread::spawn(move || {
        _ = pass_on(&mut from, &mut to, Duration::ZERO, rate);
        to.shutdown(Shutdown::Both)
    });
    thread::sleep(ROUND_TRIP);
    _ = pass_on(&mut client, &mut server, ROUND_TRIP, f64::INFINITY);
    server.shutdown(Shutdown::Both)
}

fn pass_on(from: &mut TcpStream, to: &mut TcpStream, delay: Duration, rate: f64) -> io::Result<()> {
    let (mut buffer, mut due) = (vec![0; 256 << 10], Instant::now());
    while let count @ 1.. = from.read(&mut buffer)? {
        // A sleep that ran a little long is made up for, but a pause earns nothing.
        due = due.max(Instant::now() - SLACK) + Duration::from_secs_f64(count as f64 / rate);
        thread::sleep(delay + due.saturating_duration_since(Instant::now()));
        to.write_all(&buffer[..count])?;
    }
    Ok(())
}
