//! Images in a bucket. Every command here is given an endpoint on loopback.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::web_servers::{Scripted, reply};
use super::{MIB, assert_copied, copying, isolated, qemu_img};
use crate::remote::servers::free_port;
use crate::serve::rig::Process;
use crate::support::*;

const KEYS: [(&str, &str); 2] =
    [("AWS_ACCESS_KEY_ID", "tester"), ("AWS_SECRET_ACCESS_KEY", "hush-hush")];

struct Minio {
    _process: Process,
    endpoint: String,
}

impl Minio {
    fn start(folder: &Path) -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let mut command = Command::new("minio");
        command.args(["server", "--quiet", "--address", &address, "--certs-dir", "certs", "data"]);
        command.envs([
            ("MINIO_ROOT_USER", KEYS[0].1),
            ("MINIO_ROOT_PASSWORD", KEYS[1].1),
            ("MINIO_SITE_REGION", "far-1"),
        ]);
        command.envs(
            ["MINIO_UPDATE", "MINIO_CALLHOME_ENABLE", "MINIO_BROWSER"].map(|name| (name, "off")),
        );
        command.current_dir(folder).stdout(Stdio::null()).stderr(Stdio::null());
        let server = Self {
            _process: Process(command.spawn().unwrap()),
            endpoint: format!("http://{address}"),
        };
        eventually("MinIO makes a bucket", || {
            server.put("disks", "").output().unwrap().status.success()
        });
        server
    }

    /// `body` is text, or `@FILE`. The command prints the object's version.
    fn put(&self, target: &str, body: &str) -> Command {
        let mut command = Command::new("curl");
        command.args([
            "--silent",
            "--fail-with-body",
            "--noproxy",
            "*",
            "--request",
            "PUT",
            "--data-binary",
            body,
        ]);
        command.args([
            "--aws-sigv4",
            "aws:amz:far-1:s3",
            "--user",
            &format!("{}:{}", KEYS[0].1, KEYS[1].1),
        ]);
        command.args([
            "--header",
            "x-amz-content-sha256: UNSIGNED-PAYLOAD",
            "--write-out",
            "%header{x-amz-version-id}",
        ]);
        command.arg(format!("{}/{target}", self.endpoint));
        command
    }
}

#[test]
fn a_bucket_is_read_with_keys_from_the_environment_or_a_profile_or_with_none() {
    if !have_tools(&["minio", "curl", "qemu-img"]) {
        return;
    }
    let (folder, bytes) = (scratch(), random_bytes(1, 5 * MIB));
    let (home, minio) = (folder.path(), Minio::start(folder.path()));
    let upload = |key: &str, file: &str| {
        minio.put(&format!("disks/{key}"), &format!("@{file}")).current_dir(home).succeeds()
    };
    let versioning = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
    minio.put("disks?versioning=", versioning).succeeds();
    fs::write(home.join("base.img"), &bytes).unwrap();
    qemu_img(home, "create -f qcow2 -F raw -b base.img top.qcow2");
    let version = upload("my%20disks/base.img", "base.img");
    upload("my%20disks/top%2B%C3%A9.qcow2", "top.qcow2");
    let top = "s3://disks/my disks/top+é.qcow2";
    let command = || {
        let mut command = isolated(home);
        command.env("AWS_ENDPOINT_URL", &minio.endpoint);
        command
    };

    // The region is not given, so it is learnt from the server.
    copying(command().envs(KEYS), top).succeeds();
    assert_copied(home, &bytes);
    assert_mentions(
        &copying(&mut command(), top).fails(1),
        &["403", "AccessDenied", "no keys were used"],
    );
    assert_mentions(&copying(command().envs(KEYS), "s3://disks/missing").fails(1), &["NoSuchKey"]);
    let wrong =
        copying(command().envs(KEYS).env(KEYS[1].0, "hush-wrong").env("RUST_LOG", "trace"), top)
            .fails(1);
    assert!(wrong.contains("SignatureDoesNotMatch") && !wrong.contains("hush"), "{wrong}");

    fs::create_dir(home.join(".aws")).unwrap();
    let keys = format!(
        "[work]\r\naws_access_key_id = {}\r\naws_secret_access_key = {}\r\n",
        KEYS[0].1, KEYS[1].1
    );
    fs::write(home.join(".aws/credentials"), keys).unwrap();
    fs::write(
        home.join(".aws/config"),
        "[profile work]\nregion = far-1\n[profile sso]\nsso_session = x\n",
    )
    .unwrap();
    copying(command().env("AWS_PROFILE", "work"), top).succeeds();
    assert_copied(home, &bytes);
    assert_mentions(
        &copying(command().env("AWS_PROFILE", "play"), top).fails(1),
        &["no AWS profile named play"],
    );
    assert_mentions(&copying(command().env("AWS_PROFILE", "sso"), top).fails(1), &["sso_session"]);

    // The object is replaced while it is open. Its earlier version can still be asked for.
    fs::write(home.join("other.img"), random_bytes(2, 5 * MIB)).unwrap();
    let replace = minio.put("disks/my%20disks/base.img", "@other.img");
    let words: Vec<_> = replace.get_args().map(|word| format!("'{}'", word.display())).collect();
    let script = format!("curl {} && ! qemu-img convert -f raw \"$uri\" copy.img", words.join(" "));
    let log = command().envs(KEYS).args(["serve", "--read-only", top, "--run", &script]).fails(0);
    assert_mentions(&log, &["base.img", "has changed"]);
    let earlier = format!(
        "s3://disks/my disks/base.img?versionId={version}&profile=work&endpoint={}",
        minio.endpoint
    );
    copying(&mut isolated(home), &earlier).succeeds();
    assert_copied(home, &bytes);

    let policy = r#"{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::disks/*"}]}"#;
    minio.put("disks?policy=", policy).succeeds();
    copying(&mut command(), top).succeeds();
    assert_copied(home, &random_bytes(2, 5 * MIB));
}

#[test]
fn the_metadata_service_is_asked_only_on_request_and_again_when_its_keys_expire() {
    if !have_tools(&["qemu-img"]) {
        return;
    }
    let (folder, bytes, generation) =
        (scratch(), random_bytes(3, MIB), Arc::new(AtomicUsize::new(0)));
    let service = Scripted::start({
        let generation = Arc::clone(&generation);
        move |asked| match (&*asked.method, asked.headers.get("x-aws-ec2-metadata-token")) {
            ("PUT", _) => reply(200, &[], b"session"),
            (_, None) => reply(401, &[], b""),
            _ if asked.target.ends_with("/security-credentials/") => reply(200, &[], b"role\n"),
            _ => {
                let token = generation.load(SeqCst);
                let keys = format!(
                    r#"{{"AccessKeyId" : "id", "SecretAccessKey":"s", "Token" : "t\/{token}"}}"#
                );
                reply(200, &[], keys.as_bytes())
            }
        }
    });
    let store = Scripted::start({
        let bytes = bytes.clone();
        move |asked| match asked.headers.get("x-amz-security-token") {
            None => reply(403, &[], b"<Code>AccessDenied</Code>"),
            Some(token) if *token == format!("t/{}", generation.swap(1, SeqCst)) => {
                asked.answer(&bytes, &["ETag: \"1\""])
            }
            Some(_) => reply(400, &[], b"<Code>ExpiredToken</Code>"),
        }
    });
    let command = || {
        let mut command = isolated(folder.path());
        command
            .env("AWS_ENDPOINT_URL", store.url(""))
            .env("AWS_EC2_METADATA_SERVICE_ENDPOINT", service.url(""));
        command
    };
    assert_mentions(&copying(&mut command(), "s3://disks/disk").fails(1), &["AccessDenied"]);
    assert!(service.asked().is_empty());

    copying(&mut command(), "s3://disks/disk?credentials=instance").succeeds();
    assert_copied(folder.path(), &bytes);
    assert!(service.asked().len() >= 6);
}
