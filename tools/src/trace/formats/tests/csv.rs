//! Which columns of a table are used, and how its times are read.

use super::{assert_has, assert_survives_damage, read, refusal, try_read};

#[test]
fn columns_with_the_usual_names_tell_files_apart() {
    let names = "disk,Disk ID,fd,file_path,inode,ino,relfilenode,relforknumber,dev_name,nsid,\
                 Volume UUID,space_id,table,obj_id,partition,Drive,vm";
    for name in names.split(',') {
        let reading = read(format!("op,{name},offset_bytes,size_bytes\nR,3,0,1\nR,4,0,1\n"));
        assert_eq!(reading.requests, "read 3 0 1; read 4 0 1", "{name}");
    }
}

#[test]
fn several_columns_name_a_file_together() {
    for (names, values, file) in [
        ("host,disk", "a,0", "a:0"),
        ("major,minor", "8,16", "8:16"),
        ("database,relation,fork", "5,16384,main", "5:16384:main"),
        ("fd,pid", "3,71", "71:3"),
        ("fd,tid", "3,71", "3"),
        ("fd,path", "3,/a", "/a"),
    ] {
        let text = format!("{names},op,offset_bytes,size_bytes\n{values},R,0,1\n");
        assert_eq!(read(text).requests, format!("read {file} 0 1"));
    }
    assert_has(&read("fd,op,offset_bytes,size_bytes\n3,R,0,1\n").warnings, "several files in turn");
}

#[test]
fn every_column_that_is_left_out_is_named_with_the_option_that_takes_it_in() {
    let text = ",host,shelf,op,offset_bytes,size_bytes,pid,tid\n0,a,x,R,0,1,7,8\n";
    assert_has(&read(text).warnings, "left out column 1, `shelf`, `tid`; ");
    assert_has(&read(text).warnings, "--columns file=2,file=NAME");
    assert_eq!(try_read(text, "--columns file=2,file=shelf").unwrap().requests, "read a:x 0 1");

    let unnamed = try_read("9,0,1\n", "--columns offset=2,size=3 --offset-unit bytes").unwrap();
    assert_has(&unnamed.warnings, "left out column 1;");
    assert_has(&read("asu,lba,size,op,time,rack\n0,8,512,R,0.5,2\n").warnings, "left out `rack`");
    assert_eq!(read("file,op,offset_bytes,size_bytes\na,R,0,1\n").warnings, "");
}

#[test]
fn a_table_is_not_taken_for_a_fixed_format_that_would_misread_it() {
    assert_eq!(read("disk,offset,size,op,time\n0,4096,512,R,0.5\n").requests, "read 0 4096 512");
    let text = "asu,lba,size,op,time,host\n0,8,512,R,0.5,a\n";
    assert_eq!(read(text).requests, "read 0:a 4096 512");
}

#[test]
fn operations_are_found_under_any_name() {
    let reading = read("TIME(s),DISK,T,SECTOR,BYTES\n0.5,sda,W,8,512\n1.5,sda,RA,8,512\n");
    assert_eq!(reading.requests, "write sda 4096 512; read sda 4096 512");
    assert_eq!(reading.events[1].time, 1_000_000_000);
}

fn with_times(name: &str, [first, second]: [&str; 2]) -> String {
    format!("{name};op;offset_bytes;size_bytes\n{first};R;0;1\n{second};R;0;1\n")
}

#[test]
fn dates_are_read_with_their_zones_and_fractions() {
    for times in [
        ["2024-03-01T10:00:00Z", "2024-03-01T10:00:02.500Z"],
        ["2024-03-31T01:59:59+01:00", "2024-03-31T03:00:01,5+02:00"],
        ["2024-02-29t23:59:59z", "2024-02-29T18:30:01.5-0530"],
        ["20240301T100000Z", "20240301T110002.5+01"],
        ["2024-03-01 10:00", "2024-03-01 10:00:02.500000000001"],
        ["2024-03-01 10:00:00 UTC", "2024-03-01 11:00:02.5 +0100 CET"],
        ["2024-03-01 10:00:00 GMT", "2024-03-01 11:00:02.5 UTC+1"],
        ["2024-03-01T11:00:00+01:00[Europe/Berlin]", "2024-03-01T10:00:02.5Z"],
        ["2024/3/1 11:59:59 AM", "2024/3/1 12:00:01.5 pm"],
        ["29.02.2024 23:59:59", "01.03.2024 0:00:01,5"],
        ["1969-12-31T23:59:59Z", "1970-01-01T00:00:01.5Z"],
        ["2024-03-01", "2024-03-01 00:00:02.5"],
        ["23:59:59", "0:00:01.5"],
    ] {
        for (name, options) in [("timestamp", ""), ("time_ms", "--time-unit s"), ("logged", "")] {
            let reading = try_read(with_times(name, times), options).unwrap();
            assert_eq!(
                (reading.events[1].time, &*reading.warnings),
                (2_500_000_000, ""),
                "{times:?}"
            );
        }
        assert_survives_damage(&with_times("time", times), 50);
    }
    let apart = read(with_times("date;time", ["2024-03-01;10:00:00", "2024-03-03;10:00:00"]));
    assert_eq!((apart.events[1].time, &*apart.warnings), (2 * 86_400_000_000_000, ""));
}

#[test]
fn an_unclear_date_is_never_guessed() {
    for time in ["3/1/2024 10:00", "2024-03-01 10:00:00 CST"] {
        let reading = read(with_times("time", [time; 2]));
        assert_has(&reading.warnings, "write them in ISO 8601");
        assert_eq!(reading.events.len(), 2);
    }
    let mixed = with_times("time", ["2024-03-01T10:00:00Z", "2024-03-01T10:00:00"]);
    assert_has(&read(&mixed).warnings, "only some times have a zone");
    assert_has(&refusal(mixed + "2024-02-30T10:00:00Z;R;0;1\n", ""), "line 4: expected a time");
}
