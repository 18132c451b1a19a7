//! The fuzz target for a job file, up to the place of each job in the image.
//!
//! Dictionary: tools/src/load/bench/job

use bufcache_tools::fuzzing::{JobPlan, Notes, parse_job_file};

use crate::{Target, seeds_of};

inventory::submit!(Target { module: module_path!(), run, seeds });

fn seeds() -> Vec<Vec<u8>> {
    seeds_of(&[
        "[global]\nsize=(4*1m)\nbs=4k,8k ; both\ntime_based\nruntime=2s\n\n\
         [a]\nrw=randrw\nrwmixread=70\nrandom_distribution=zipf:1.2\niodepth=4\nnumjobs=2\n",
        "[a]\nsize=1MiB\nrw=write:4k\nbsrange=512-8k\noffset=10%\nverify=crc32c\nfsync=8\n\
         [b]\nstonewall\nsize=0x100000\nbssplit=4k/50:8k/\nrate=1m,2m\nstartdelay=1-2\n",
        "[a]\nsize=1p\nfilesize=1p\noffset_increment=1%\noffset_align=1m\nnorandommap\n",
        "[a]\nsize=(2*$pagesize)\nrw=randread\nrandom_distribution=zoned:60/10:40/90\n\
         percentile_list=50:99.9\nthinktime=5ms\nfilename=\"a b\"\n",
        "[a]\nrw=randtrimwrite\nfilename=a:b\\:c\nfilesize=8k-1m\nfile_service_type=zipf:1.2\n\
         verify_pattern=0x5a\"text\"%o-7\nss=iops_slope:2%\nss_dur=3\nmax_latency=1,2,3\n\
         [b]\nnrfiles=4\nopenfiles=1\nsize=1m\nzonemode=strided\nzonesize=64k\nflow=2\n",
    ])
}

fn run(input: &[u8]) -> bool {
    let Ok(jobs) = parse_job_file(input, "job.fio", &mut Notes::default()) else { return false };
    // What a run divides by, or would wait for in vain.
    for job in &jobs {
        assert!((1..=job.longest()).contains(&job.shortest()), "{job:?}");
        assert!(job.directions().all(|direction| job.alignment(direction) > 0), "{job:?}");
        assert!(job.iodepth > 0 && job.rwmixread <= 100, "{job:?}");
    }
    let plans =
        [None, Some(1 << 30)].map(|image_size| JobPlan::new(jobs.clone(), image_size, 4096));
    for plan in plans.iter().flatten() {
        assert!(plan.footprint() <= plan.size);
        for task in &plan.tasks {
            for region in &task.regions {
                assert!(region.length() >= task.job.shortest() && region.range.end <= plan.size);
            }
        }
    }
    plans[0].is_ok()
}
