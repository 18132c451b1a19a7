#!/bin/bash
# Runs in the guest, for kernel.rs. The disks are three pairs of an origin and an SSD: for bufcache,
# bcache and dm-cache. No cache is stopped at the end, so the next boot finds them as after a crash.
set -euo pipefail
modprobe -a bcache dm-cache dm-cache-smq

await() {
    until [[ -e $1 ]]; do sleep 0.2; done
}

# The same small cache in memory stands in front of each. The last step lets write-back catch up.
replay() {
    bufcache replay trace --image "$1" --destructive --no-baseline --cache-size 1M --readahead 0 \
        --policy lru >/dev/null
    sleep 10
}

# bcache needs more than 512 buckets.
if [[ ! -e formatted ]]; then
    make-bcache --writeback --block 4k --bucket 32k -B /dev/vdc -C /dev/vdd >/dev/null
    touch formatted
fi

bufcache serve /dev/vda --socket /run/nbd --cache-size 64K --readahead 0 --ssd /dev/vdb --ssd-mode back >/dev/null &
await /run/nbd
replay 'nbd+unix:///?socket=/run/nbd'

echo /dev/vdd >/sys/fs/bcache/register
echo /dev/vdc >/sys/fs/bcache/register
await /dev/bcache0
# Otherwise it takes the emulated SSD for congested, and goes past it.
echo 0 | tee /sys/fs/bcache/*/congested_{read,write}_threshold_us >/dev/null
replay /dev/bcache0

# 2 MiB of metadata, and blocks of 32 KiB, which is the least.
dmsetup create --noudevsync metadata --table '0 4096 linear /dev/vdf 0'
dmsetup create --noudevsync blocks --table "0 $(($(blockdev --getsz /dev/vdf) - 4096)) linear /dev/vdf 4096"
dmsetup mknodes
dmsetup create --noudevsync cached --table \
    "0 $(blockdev --getsz /dev/vde) cache /dev/mapper/metadata /dev/mapper/blocks /dev/vde 64 1 writeback smq 0"
dmsetup mknodes
replay /dev/mapper/cached

requests='' bytes=''
for origin in vda vdc vde; do
    read -r reads _ sectors_read _ writes _ sectors_written _ <"/sys/block/$origin/stat"
    requests+=" $((reads + writes))"
    bytes+=" $((512 * (sectors_read + sectors_written)))"
done
echo "requests:$requests"
echo "bytes:$bytes"
