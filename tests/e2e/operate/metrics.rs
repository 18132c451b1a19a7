//! The Prometheus endpoint.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::*;
use crate::serve::rig::{Rig, Server};

fn address(server: &Server) -> String {
    let log = server.log();
    log.split_once("http://").unwrap().1.split_once("/metrics").unwrap().0.to_owned()
}

fn answer(address: &str, request: &[u8]) -> String {
    let (mut socket, mut answer) = (TcpStream::connect(address).unwrap(), Vec::new());
    // A server that has heard enough resets the connection after its answer.
    _ = socket.write_all(request);
    _ = socket.read_to_end(&mut answer);
    String::from_utf8(answer).unwrap()
}

#[test]
fn a_scrape_on_loopback_has_the_caches_counters() {
    if !have_tools(&["curl"]) {
        return;
    }
    let rig = Rig::sparse(1 << 20);
    let server = rig.serve(&["--metrics", "0", "--readahead", "0", "--policy", "lru"]);
    let (address, mut client) = (address(&server), server.connect());
    assert!(address.starts_with("127.0.0.1:"));
    (0..3).for_each(|_| drop(client.read(0, 8192)));

    let url = format!("http://{address}/metrics");
    let page = Command::new("curl").args(["-sSf", "--noproxy", "*", &url]).succeeds();
    let expected = [
        "\nbufcache_hits_total 4\n",
        "\nbufcache_waiting_reads_total 1\n",
        "\nbufcache_saved_ratio 0.666",
        "\nbufcache_disk_read_bytes_total 8192\n",
        "\nbufcache_request_duration_seconds_count{operation=\"read\"} 3\n",
        "\nbufcache_estimated_miss_ratio{scale=\"0.5\"} ",
        "policy=\"lru\"",
    ];
    assert_mentions(&page, &expected);

    let other = Rig::sparse(1 << 20);
    let taken = other.command().args(["--run", "true", "--metrics", &address]).fails(1);
    assert_mentions(&taken, &["cannot serve metrics", "in use"]);
}

#[test]
fn bad_and_silent_clients_do_not_stop_a_scrape() {
    let rig = Rig::sparse(1 << 20);
    let server = rig.serve(&["--metrics", "0"]);
    let address = address(&server);
    let _silent = TcpStream::connect(&address).unwrap();
    let endless = format!("GET /metrics HTTP/1.1\r\nX: {}", "x".repeat(20_000));
    for (request, status) in [
        ("GET /other HTTP/1.1\r\n\r\n", "404"),
        ("POST /metrics HTTP/1.1\r\n\r\n", "405"),
        ("\x16\x03\x01", "400"),
        (&endless, "431"),
        ("GET /metrics?a=b HTTP/1.0\n\n", "200"),
    ] {
        let answer = answer(&address, request.as_bytes());
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{status}: {answer}");
    }
    assert!(answer(&address, b"HEAD /metrics HTTP/1.1\r\n\r\n").ends_with("\r\n\r\n"));
    server.stop();
}
