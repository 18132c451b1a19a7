#!/bin/bash
# Runs in the guest, for ublk.rs. /share/turns has a line for each turn: a --via, and fio's options.
set -euo pipefail

declare -A devices
for via in ublk fuse; do
    head -c 32M /dev/urandom >"/srv/$via.img"
    devices[$via]=$(bufcache attach "/srv/$via.img" --via $via --cache-size 64M 2>/dev/null)
    dd if="${devices[$via]}" of=/dev/null bs=1M iflag=direct status=none
done

# The eighth field of the terse form is the reads a second.
while read -r via options; do
    # shellcheck disable=SC2086 # They are several words.
    fio --name=load --filename="${devices[$via]}" --ioengine=io_uring --direct=1 --gtod_reduce=1 \
        --time_based --norandommap --output-format=terse $options </dev/null | cut -d ';' -f 8
done </share/turns
