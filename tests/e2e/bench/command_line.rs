//! fio's command line as people type it, and the forms of its report.

use super::*;

#[test]
fn one_dash_short_names_and_separate_values_mean_what_they_mean_to_fio() {
    let folder = Folder::new();
    let understood = |options: &str| folder.bench(options).arg("--parse-only").succeeds();
    let expected =
        understood("--name=x --rw=read:-8k --size=1m --numjobs=2 --time_based --runtime=5");
    for options in [
        "-name=x -rw=read:-8k -size=1m -numjobs=2 -time_based -runtime=5 -direct=1 -thread",
        "-name x -rw read:-8k -size 1m -numjob 2 -time_b -runt 5 -invalidate 0 -vv -direct 1 -direct 0",
        "--nam x --readw=read:-8k --size 1m --numjob=2 --group_report --time_based 1 --timeo=5 --eta-n=1",
    ] {
        assert_eq!(understood(options), expected, "{options}");
    }
    assert_mentions(&folder.bench("-rwmix=70").fails(2), &["--rwmixread or --rwmixwrite"]);
    assert_mentions(&folder.bench("--image=a --destr").fails(2), &["--destr"]);
    assert_mentions(&folder.bench("--server").fails(2), &["--server"]);
    assert_mentions(&folder.bench("--readonly --rw=trim").fails(2), &["--readonly forbids"]);
    assert_mentions(&folder.bench("-h").succeeds(), &["--minimal"]);
}

#[test]
fn output_replaces_a_file_but_never_an_input_or_the_image() {
    let folder = Folder::new();
    folder.write_jobs("[a] size=64k");
    folder.write("result", vec![b'x'; 1 << 20]);
    assert_eq!(
        folder.bench("job.fio --output=result --output-format=json+ --eta=never").succeeds(),
        ""
    );
    let jobs = jobs_in(&fs::read_to_string(folder.path("result")).unwrap());
    let bins = jobs[0]["read"]["clat_ns"]["bins"].as_object().unwrap();
    assert_eq!(bins.values().map(number).sum::<f64>(), 16.0);

    let before = ["job.fio", "result"].map(|name| fs::read(folder.path(name)).unwrap());
    for options in [
        "job.fio --output=./job.fio",
        "job.fio --write_iolog=job.fio",
        "--bs=1 --image=result --output=result",
        "--bs=1 --image=result --write_iolog=result",
        "--bs=1 --size=0.5 --offset=9 --filesize=1 --output=result",
    ] {
        folder.bench(options).fails(2);
    }
    assert_eq!(["job.fio", "result"].map(|name| fs::read(folder.path(name)).unwrap()), before);
}

#[test]
fn terse_lines_have_fios_fields_in_fios_places() {
    if !have_tools(&["fio"]) {
        return;
    }
    let folder = Folder::new();
    for version in 2..=5 {
        let options = format!(
            "--minimal --terse-version={version} --name=a --rw=write --size=64k --verify=md5"
        );
        let mut fio = Command::new("fio");
        fio.args(["--ioengine=null", "--thread", "--disk_util=0", "--verify_state_save=0"]);
        let theirs = fio.args(options.split(' ')).current_dir(&folder.0).succeeds();
        let ours = folder.bench(&options).succeeds();
        let [ours, theirs] = [&ours, &theirs].map(|line| Vec::from_iter(line.trim().split(';')));
        assert_eq!(ours.len(), theirs.len(), "{version}");
        let form = |field: &str| field.replace(|letter: char| letter.is_ascii_digit(), "");
        for (place, (ours, theirs)) in ours.iter().zip(&theirs).enumerate().skip(2) {
            assert_eq!(form(ours), form(theirs), "{version}: field {place}");
        }
        let read_kibibytes = if version == 2 { 4 } else { 5 };
        assert_eq!([ours[read_kibibytes], theirs[read_kibibytes]], ["64"; 2]);
    }
    let both = folder.bench("--size=4k --output-format=normal,terse").succeeds();
    assert!(both.starts_with("3;bufcache-") && both.contains("IOPS"), "{both}");
}

#[test]
fn the_commands_that_the_manual_shows_work() {
    let folder = Folder::new();
    std::os::unix::fs::symlink(crate::support::BINARY, folder.path("bufcache")).unwrap();
    for page in ["bench", "replay"] {
        let text = fs::read_to_string(format!("{}/../docs/{page}.md", env!("CARGO_MANIFEST_DIR")))
            .unwrap();
        let blocks = text.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
        let script = format!("PATH=$PWD:$PATH\n{}", blocks.collect::<String>());
        let mut shell = Command::new("bash");
        let output =
            shell.args(["-exc", &script]).current_dir(&folder.0).env("TMPDIR", folder.0.path());
        assert_mentions(&output.succeeds(), &["saved", "waited"]);
    }
}
