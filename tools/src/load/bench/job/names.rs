//! The options of fio, by what becomes of it here.

/// The options that work, each with its value (none for a switch) and its line of help.
pub(super) const SUPPORTED: &[(&str, &str, &str)] = &[
    ("name", "NAME", "Start a job; the options that follow are its own"),
    ("rw", "PATTERN", "read, write, rw, trim or trimwrite; randread and so on [default: read]"),
    ("rwmixread", "PERCENT", "The share of reads in rw and randrw [default: 50]"),
    ("bs", "SIZE[,SIZE]", "The size of a request, or of a read and of a write [default: 4k]"),
    ("bsrange", "SIZE-SIZE", "A range of request sizes"),
    ("bssplit", "SIZE/PERCENT:...", "Request sizes by weight"),
    ("size", "SIZE", "The range that a job works in, and how much it transfers [default: 256m]"),
    ("io_size", "SIZE", "How much it transfers, if not its size"),
    ("offset", "SIZE", "Where its range starts"),
    ("iodepth", "N", "Requests in flight [default: 1]"),
    ("numjobs", "N", "Copies of the job, each on its own thread [default: 1]"),
    ("runtime", "TIME", "Stop after this long"),
    ("time_based", "", "Repeat until the runtime is over"),
    ("ramp_time", "TIME", "Run for this long before measuring"),
    ("loops", "N", "Do the job this many times"),
    ("random_distribution", "KIND", "random, zipf:THETA, pareto:H, normal:DEVIATION or zoned:..."),
    ("norandommap", "", "Let random requests repeat a block before all have had their turn"),
    ("randseed", "N", "Seed the random choices"),
    ("fsync", "N", "Flush after every N writes"),
    ("rate_iops", "N[,N]", "The most reads, and writes, in a second"),
    ("verify", "METHOD", "Read back what was written and check it; any method, such as crc32c"),
    ("pre_read", "", "Read the job's range into the cache first"),
    ("stonewall", "", "Wait for the jobs before this one"),
    ("group_reporting", "", "Report the jobs of a group as one"),
    ("filename", "NAME", "Jobs with the same name share their data. It is never opened"),
    ("read_iolog", "FILE", "Make the requests of this log"),
    ("write_iolog", "FILE", "Append the requests of the first pass to this log"),
];

/// These work too, and are left to the manual.
const ALSO_SUPPORTED: &str = "\
    ba buffer_compress_chunk buffer_compress_percentage buffer_pattern bwavgtime dedupe_global \
    dedupe_mode dedupe_percentage dedupe_working_set_percentage directory do_verify end_fsync \
    exit_what exitall fdatasync file_service_type filename_format filesize fill_device flow \
    flow_id flow_sleep fsync_on_close invalidate iodepth_batch_complete_min iodepth_low ioengine \
    iopsavgtime kb_base latency_percentile latency_run latency_target latency_window max_latency \
    new_group nrfiles number_ios offset_align offset_increment openfiles percentage_random \
    percentile_list random_generator randrepeat rate rate_cycle rate_iops_min rate_min \
    rate_process refill_buffers replay_align replay_no_stall replay_redirect replay_scale \
    replay_time_scale rw_sequencer rwmixwrite scramble_buffers serialize_overlap startdelay \
    steadystate steadystate_duration steadystate_ramp_time sync thinktime thinktime_blocks \
    verify_backlog verify_backlog_batch verify_pattern wait_for zero_buffers zonemode zonerange \
    zonesize zoneskip";

/// These concern fio's files, processes, clocks or reports, and not its requests or their data.
const INAPPLICABLE: &str = "\
    allow_file_create allow_mounted_write atomic block_error_percentiles buffered cgroup \
    cgroup_nodelete cgroup_weight clat_percentiles clocksource continue_on_error cpumask \
    cpus_allowed cpus_allowed_policy create_fsync create_on_open create_serialize description \
    direct disable_bw_measurement disable_clat disable_lat disable_slat disk_util error_dump \
    exitall_on_error experimental_verify fadvise_hint fallocate flow_watermark gid gpu_dev_id \
    gtod_cpu gtod_reduce hugepage_size ignore_error io_submit_mode iodepth_batch \
    iodepth_batch_complete_max iomem_align ioscheduler lat_percentiles lockmem \
    log_alternate_epoch log_alternate_epoch_clock_id log_avg_msec log_compression \
    log_compression_cpus log_entries log_hist_coarseness log_hist_msec log_max_value log_offset \
    log_prio log_store_compressed log_unix_epoch log_window_value mem nice numa_cpu_nodes \
    numa_mem_policy overwrite per_job_logs prio prioclass priohint read_iolog_chunked \
    significant_figures slat_percentiles softrandommap stats thinktime_spin thread uid \
    unified_rw_reporting unique_filename unit_base unlink verify_async verify_async_cpus \
    verify_dump verify_fatal verify_header_seed verify_interval verify_offset verify_state_save \
    verify_write_sequence verifysort verifysort_nr write_bw_log write_hint write_hist_log \
    write_iops_log write_lat_log";

/// These belong to one of fio's engines, and say where its requests go or how they get there.
const OF_ENGINES: &str = "\
    arguments bindname brick busy_poll busy_wait_polling chunk_size clientname clustername \
    cmd_type cmdprio cmdprio_bssplit cmdprio_class cmdprio_hint cmdprio_percentage conf cont \
    cpuchunks cpuload cpumode cuda_io direct_write_to_pmem donorname exit_on_io_done fixedbufs \
    force_async gpu_dev_ids grace_time hdfs_use_direct hdfsdirectory hipri hipri_percentage \
    hostname http_host http_mode http_pass http_s3_key http_s3_keyid http_s3_region \
    http_s3_sse_customer_algorithm http_s3_sse_customer_key http_s3_storage_class \
    http_swift_auth_token http_user http_verbose https initiator inplace interface listen mss \
    namenode nfs_url no_completion_thread nodelay nonvectored nowait object_class pingpong pool \
    port program protocol rbdname registerfiles serverip single_instance skip_bad sqthread_poll \
    sqthread_poll_cpu stat_type std_redirect stream_id svcl thp touch_objects ttl uncached uri \
    userspace_reap verb volume window_size xnvme_admin xnvme_async xnvme_be xnvme_dev_nsid \
    xnvme_iovec xnvme_sync";

/// These would change the result. Each is harmless when it is 0 or `none`.
const UNSUPPORTED: &str = "\
    bs_is_seq_rand bs_unaligned create_only exec_postrun exec_prerun file_append \
    ignore_zone_limits job_max_open_zones lockfile max_open_zones merge_blktrace_file \
    merge_blktrace_iters merge_blktrace_scalars opendir percentage_sequential profile \
    rate_ignore_thinktime read_beyond_wp readfua replay_skip rwmixcycle sg_write_mode \
    steadystate_check_interval sync_file_range thinktime_blocks_type thinktime_iotime \
    trim_backlog trim_backlog_batch trim_percentage trim_verify_zero unlink_each_loop verify_only \
    verify_state_load write_barrier writefua zone_reset_frequency zone_reset_threshold \
    zonecapacity";

/// Options that can stand without a value on the command line, besides those in the help.
const SWITCHES: &str = "\
    bs_unaligned do_verify end_fsync exitall exitall_on_error fixedbufs fsync_on_close hipri \
    invalidate listen new_group no_completion_thread pingpong randrepeat refill_buffers \
    registerfiles replay_no_stall sqthread_poll thread userspace_reap verify_only xnvme_iovec \
    zero_buffers";

const ALIASES: &[(&str, &str)] = &[
    ("allrandrepeat", "randrepeat"),
    ("blockalign", "ba"),
    ("blocksize", "bs"),
    ("blocksize_range", "bsrange"),
    ("blocksize_unaligned", "bs_unaligned"),
    ("disable_bw", "disable_bw_measurement"),
    ("fileoffset", "offset"),
    ("fill_fs", "fill_device"),
    ("io_limit", "io_size"),
    ("iodepth_batch_complete", "iodepth_batch_complete_min"),
    ("iodepth_batch_submit", "iodepth_batch"),
    ("iomem", "mem"),
    ("mem_align", "iomem_align"),
    ("nr_files", "nrfiles"),
    ("ratecycle", "rate_cycle"),
    ("ratemin", "rate_min"),
    ("readwrite", "rw"),
    ("ss", "steadystate"),
    ("ss_dur", "steadystate_duration"),
    ("ss_interval", "steadystate_check_interval"),
    ("ss_ramp", "steadystate_ramp_time"),
    ("threads", "thread"),
    ("timeout", "runtime"),
    ("wait_for_previous", "stonewall"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Support {
    Works,
    Inapplicable,
    Refused,
}

/// Each option under its main name.
pub(super) fn all() -> impl Iterator<Item = (&'static str, Support)> {
    let listed = |names: &'static str, support| names.split(' ').map(move |name| (name, support));
    (SUPPORTED.iter().map(|(name, ..)| (*name, Support::Works)))
        .chain(listed(ALSO_SUPPORTED, Support::Works))
        .chain(listed(INAPPLICABLE, Support::Inapplicable))
        .chain(listed(OF_ENGINES, Support::Inapplicable))
        .chain(listed(UNSUPPORTED, Support::Refused))
}

/// The option that `spelling` means, in any letter case and with `-` for `_`.
pub(super) fn find(spelling: &str) -> Option<(&'static str, Support)> {
    let spelling = spelling.trim_start_matches("--").to_ascii_lowercase().replace('-', "_");
    let alias = ALIASES.iter().find(|(alias, _)| *alias == spelling);
    let wanted = alias.map_or(&*spelling, |(_, name)| name);
    all().find(|(name, _)| *name == wanted)
}

pub(super) fn aliases(name: &str) -> impl Iterator<Item = &'static str> {
    ALIASES.iter().filter(move |(_, main)| *main == name).map(|(alias, _)| *alias)
}

pub(super) fn is_switch(name: &str) -> bool {
    is_among(SWITCHES, name)
        || SUPPORTED.iter().any(|(known, value, _)| *known == name && value.is_empty())
}

/// The option that a misspelt one resembles.
pub(super) fn nearest(spelling: &str) -> Option<&'static str> {
    let distances = all().map(|(name, _)| (strsim::damerau_levenshtein(spelling, name), name));
    distances.min_by_key(|(distance, _)| *distance).filter(|(d, _)| *d <= 2).map(|(_, name)| name)
}

/// Every option, and what becomes of it here, for `--cmdhelp`.
pub(crate) fn listing() -> Vec<[&'static str; 3]> {
    let row = |(name, support)| {
        let help = SUPPORTED.iter().find(|(known, ..)| *known == name).map_or("", |row| row.2);
        match support {
            Support::Works => [name, "honoured", help],
            Support::Inapplicable => [name, "ignored", help],
            Support::Refused => [name, "refused", help],
        }
    };
    all().map(row).collect()
}

/// Whether fio has the option `name` whatever the engine.
pub(crate) fn is_general(name: &str) -> bool {
    all().any(|(known, _)| known == name) && !is_among(OF_ENGINES, name)
}

pub(super) fn refusal(name: &str) -> String {
    let hint = match name.starts_with("exec_") {
        true => "no command in a job file is ever run; take it out",
        false => "take it out to run the rest",
    };
    format!("{name} is not supported, and ignoring it would change the result; {hint}")
}

pub(super) fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}
