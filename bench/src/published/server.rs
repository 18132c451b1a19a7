//! nginx, behind a relay that holds each request back as a long way would.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use anyhow::Result;

use crate::command::Daemon;
use crate::rig::Rig;

const ROUND_TRIP: Duration = Duration::from_millis(20);

pub struct DistantServer {
    _nginx: Daemon,
    port: u16,
}

impl DistantServer {
    pub fn start(rig: &Rig, root: &str) -> Result<Self> {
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
                thread::spawn(move || relay(client, TcpStream::connect(inner)?));
            }
        });
        Ok(Self { _nginx, port })
    }

    pub fn url(&self, name: &str) -> String {
        format!("http://127.0.0.1:{}/{name}", self.port)
    }
}

/// A new connection costs a round trip too. The bandwidth is not limited.
fn relay(mut client: TcpStream, mut server: TcpStream) -> io::Result<()> {
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let (mut from, mut to) = (server.try_clone()?, client.try_clone()?);
    thread::spawn(move || {
        _ = pass_on(&mut from, &mut to, Duration::ZERO);
        to.shutdown(Shutdown::Both)
    });
    thread::sleep(ROUND_TRIP);
    _ = pass_on(&mut client, &mut server, ROUND_TRIP);
    server.shutdown(Shutdown::Both)
}

fn pass_on(from: &mut TcpStream, to: &mut TcpStream, delay: Duration) -> io::Result<()> {
    let mut buffer = vec![0; 256 << 10];
    while let count @ 1.. = from.read(&mut buffer)? {
        thread::sleep(delay);
        to.write_all(&buffer[..count])?;
    }
    Ok(())
}
