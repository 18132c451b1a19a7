//! TLS, with the real clients and with those that must be kept out.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use bufcache::blockdev::nbd::protocol::{option, option_reply};

use super::clients::*;
use super::rig::{Process, Rig, Server};
use super::wire::{Client, export_query};
use crate::support::{Run, assert_mentions, eventually, have_tools};

/// Makes a folder with a new authority, and certificates from it for a server and a client.
pub fn certificates(rig: &Rig, name: &str) -> PathBuf {
    let folder = rig.file(name);
    fs::create_dir(&folder).unwrap();
    let leaf = "-CA ca-cert.pem -CAkey ca-key.pem -addext basicConstraints=critical,CA:FALSE";
    let server = format!("{leaf} -addext subjectAltName=DNS:localhost,IP:127.0.0.1");
    for (role, more) in [("ca", ""), ("server", &server), ("client", leaf)] {
        let request = format!(
            "req -x509 -days 1 -noenc -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 \
             -subj /CN={role} -out {role}-cert.pem -keyout {role}-key.pem {more}"
        );
        Command::new("openssl").current_dir(&folder).args(request.split_whitespace()).succeeds();
    }
    folder
}

/// A server that verifies its clients, with the certificates in `pki`.
fn serve() -> (Rig, Server) {
    let (rig, _) = Rig::filled(SIZE);
    certificates(&rig, "pki");
    let tls = ["--tls-certificates", "pki", "--tls-verify-peer"];
    let server = rig.serve_tcp(&[&SMALL_CACHE[..], &tls].concat());
    (rig, server)
}

fn authority(server: &Server) -> &str {
    server.uri.split('/').nth(2).unwrap()
}

fn nbdinfo(server: &Server, certificates: &Path) -> Command {
    let mut command = Command::new("nbdinfo");
    let folder = certificates.display();
    command.arg(format!("nbds://{}/?tls-certificates={folder}", authority(server)));
    command
}

#[test]
fn nbdcopy_works_over_tls() {
    if have_tools(&["openssl", "nbdcopy"]) {
        let (rig, server) = serve();
        check_nbdcopy(&rig, server);
    }
}

#[test]
fn libnbd_works_over_tls() {
    if have_tools(&["openssl"]) && have_libnbd_binding() {
        let (rig, server) = serve();
        check_libnbd(&rig, server);
    }
}

#[test]
fn qemu_works_over_tls() {
    if have_tools(&["openssl", "qemu-img", "qemu-io"]) {
        let (rig, server) = serve();
        let object =
            format!("tls-creds-x509,id=tls,endpoint=client,dir={}", rig.file("pki").display());
        let (host, port) = authority(&server).split_once(':').unwrap();
        let options = format!(
            "driver=nbd,server.type=inet,server.host={host},server.port={port},tls-creds=tls"
        );
        check_qemu(&rig, server, &["--object", &object], &options);
    }
}

#[test]
fn fio_works_over_tls_through_a_proxy() {
    if have_tools(&["openssl", "fio", "nbdkit"]) {
        let (rig, server) = serve();
        let mut proxy = Command::new("nbdkit");
        proxy.args(["--foreground", "--pidfile"]).arg(rig.file("proxy.pid"));
        proxy.arg("--unix").arg(rig.socket()).arg("nbd");
        proxy.arg(format!("uri=nbds://{}/", authority(&server)));
        proxy.arg(format!("tls-certificates={}", rig.file("pki").display()));
        let _proxy = Process(proxy.spawn().unwrap());
        eventually("the proxy is ready", || rig.file("proxy.pid").exists());
        check_fio(&rig, &format!("nbd+unix:///?socket={}", rig.socket().display()));
        server.stop();
    }
}

#[test]
fn only_a_client_with_a_certificate_from_the_authority_is_admitted() {
    if !have_tools(&["openssl", "nbdinfo"]) {
        return;
    }
    let (rig, server) = serve();
    let (ours, stranger) = (rig.file("pki"), certificates(&rig, "stranger"));
    assert_mentions(&nbdinfo(&server, &ours).succeeds(), &["with TLS"]);

    fs::copy(ours.join("ca-cert.pem"), stranger.join("ca-cert.pem")).unwrap();
    nbdinfo(&server, &stranger).fails(1);
    fs::remove_file(stranger.join("client-cert.pem")).unwrap();
    fs::remove_file(stranger.join("client-key.pem")).unwrap();
    nbdinfo(&server, &stranger).fails(1);
    server.stop();

    let lenient = rig.serve_tcp(&["--tls-certificates", "pki"]);
    assert_mentions(&nbdinfo(&lenient, &stranger).succeeds(), &["with TLS"]);
}

#[test]
fn nothing_is_told_in_the_clear() {
    if !have_tools(&["openssl"]) {
        return;
    }
    let (_rig, server) = serve();
    let mut client = Client::greet(&server.uri);
    for option in [option::GO, option::INFO, option::LIST, option::STRUCTURED_REPLY, 999] {
        assert_eq!(client.option(option, &export_query("")), option_reply::ERR_TLS_REQD);
    }
    client.send_option(option::EXPORT_NAME, &[]);
    assert_eq!(client.rest(), 0);

    assert_eq!(Client::greet_with(&server.uri, 0).rest(), 0, "TLS needs fixed newstyle");

    let mut client = Client::greet(&server.uri);
    assert_eq!(client.option(option::STARTTLS, &[]), option_reply::ACK);
    client.send_option(option::GO, &export_query(""));
    assert!(client.rest() < 20, "there is room for more than an alert");
    server.stop();
}

#[test]
fn a_missing_certificate_is_named() {
    let rig = Rig::sparse(SIZE);
    let error = rig.command().args(["--run", "true", "--tls-certificates", "."]).fails(1);
    assert_mentions(&error, &["server-cert.pem"]);
}
