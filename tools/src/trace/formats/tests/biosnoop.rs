//! Lines laid out as each version of biosnoop prints them.

use super::{assert_has, assert_survives_damage, read, refusal};
use crate::trace::format::Format;

/// A version, its output, and the requests.
const CASES: &[(&str, &str, &str)] = &[
    (
        "Python until 2019, which leaves the disk empty where it missed the start",
        "TIME(s)        COMM           PID    DISK    T  SECTOR    BYTES   LAT(ms)
         0.000000000    ?              0              R  -1        8          0.20
         0.500000000    db             71     vda1    W  16        4096       0.70",
        "write vda1 8192 4096",
    ),
    (
        "Python with -Q and -P, where wide columns run together",
        "TIME(s)     COMM           PID     DISK      T SECTOR     BYTES  P QUE(ms) LAT(ms)
         0.000000    db             71      sda       W 8          4096   R    0.00    0.50
         0.100000    db             71      sda       R 16         1048576S    0.01    2.50",
        "write sda 4096 4096; read sda 8192 1048576",
    ),
    (
        "Python, with a large request that took over a second, and a flush",
        "TIME(s)     COMM           PID     DISK      T SECTOR     BYTES  LAT(ms)
         0.000000    db             71      sda       W 8          13107201204.10
         0.000000    db             71      sda       W 8          1677721610000.00
         0.100000    kworker/0:1H   9       sda       R 18446744073709551615 0         0.40
         ^C",
        "write sda 4096 1310720; write sda 4096 16777216",
    ),
    (
        "libbpf with -t and -Q, which prints the block layer's flags",
        "TIMESTAMP    COMM           PID     DISK    T    SECTOR     BYTES   QUE(ms) LAT(ms)
         23:59:59.900 db             71      nvme0n1 RA   8          4096     -1.000   0.100
         23:59:59.950 db             71      nvme0n1 FWFS 16         512       0.010   0.100
         00:00:00.000 db             71      nvme0n1 FF   -1         0         0.010   0.100
         00:00:00.100 fstrim         72      nvme0n1 DS   0          8192      0.010   0.100",
        "read nvme0n1 4096 4096; flush nvme0n1; write nvme0n1 8192 512; flush nvme0n1; \
         discard nvme0n1 0 8192",
    ),
    (
        "no header, and names that are empty or look like columns",
        "0.000000    Web Content    71      sda       R 8          512       0.50
         0.100000    a 1 sdb W 2 3  71      sda       R 16         512       0.50
         0.200000                   0       sda       W 24         512       0.50",
        "read sda 4096 512; read sda 8192 512; write sda 12288 512",
    ),
];

#[test]
fn every_version_gives_exactly_its_requests_and_no_doubt() {
    for (name, log, requests) in CASES {
        let reading = read(format!("{log}\n"));
        let found = (reading.format, &*reading.requests, &*reading.warnings);
        assert_eq!(found, (Format::Biosnoop, *requests, ""), "{name}");
        assert_survives_damage(log, 200);
    }
    let over_midnight = read(CASES[3].1).events;
    assert_eq!((over_midnight[4].time, over_midnight[4].context), (200_000_000, 72));
}

#[test]
fn the_user_hears_of_what_biosnoop_missed() {
    for (line, warning, requests) in [
        ("Possibly lost 12 samples", "lost 12 requests", 0),
        ("lost 7 events on CPU #1", "lost 7 requests", 0),
        ("0.1 ? 0 <unknown> W 0 4096 0.10", "1 requests whose sector", 0),
        ("0.1 ? 0 W -1 4096 0.10", "1 requests whose sector", 0),
        ("0.1 db 7 Unknown W 8 4096 0.100", "could not name", 1),
        ("0.1 fstrim 7 sda R 8 2147450880 0.10", "likely discards", 0),
    ] {
        let reading = read(format!("TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)\n{line}\n"));
        assert_has(&reading.warnings, warning);
        assert_eq!(reading.events.len(), requests, "{line}");
    }
}

#[test]
fn bpftraces_output_is_refused_with_what_it_lacks_and_how_to_get_it() {
    for log in [
        "Attaching 4 probes...\nTIME(ms)     DISK    COMM   PID    LAT(ms)\n611  sda  db  71  10\n",
        "TIME(ms)     COMM   PID    LAT(ms)\n611  db  71  10\n",
    ] {
        for options in ["", "--format biosnoop"] {
            assert_has(&refusal(log, options), "no sector, size or direction");
            assert_has(&refusal(log, options), "bcc's biosnoop");
        }
    }
}
