# shellcheck shell=bash
# Runs under systemd, with the fstab and the units that guest.rs writes. It leaves unsynced writes in
# each cache of a remote disk, for the shutdown to save.

await() {
    local deadline=$((SECONDS + 90))
    until "$@"; do
        ((SECONDS < deadline)) || { echo "gave up waiting for $*" && return 1; }
        sleep 0.2
    done
}
is_unmounted() { ! grep -q " $1 .* - ext4 " /proc/self/mountinfo; }
setting() { bufcache stats --output-format json "$1" | tr -d ' \n' | grep -o "\"$2\":[^,]*"; }

# Both were mounted during the boot.
[[ $(findmnt -no SOURCE /mnt/remote) == /dev/ublkb* ]]
[[ $(findmnt -no FSTYPE /mnt/remote) == ext4 && -f /mnt/raw/disk ]]

mkdir /srv/files
echo hello >/srv/files/note
mkfs.ext4 -q -d /srv/files /srv/auto.img 16M >/dev/null
[[ $(</mnt/auto/note) == hello ]]
echo idle >/mnt/auto/note
await is_unmounted /mnt/auto
[[ $(</mnt/auto/note) == idle ]]
systemctl stop mnt-auto.mount mnt-auto.automount
[[ $(</mnt/loop/note) == idle && $(findmnt -no SOURCE -t ext4 /mnt/loop) == /dev/loop* ]]
systemctl stop mnt-loop.mount mnt-loop.automount
echo "automount works"

mount -t tmpfs -o ro none /tmp
truncate -s 1M /srv/local.img
mkfs.ext4 -q -E offset=1048576 /srv/local.img 16M >/dev/null
mount /mnt/local
umount /tmp
echo "a read-only /tmp works"

mount -o remount,ro,cache-size=6M /mnt/local
[[ $(findmnt -no OPTIONS /mnt/local) == ro,*noatime* ]]
[[ $(setting /mnt/local capacity_bytes) == *:6291456 ]]
mount -o remount,rw /mnt/local
echo drained >/mnt/local/note
umount /mnt/local
[[ $(debugfs -R 'cat note' '/srv/local.img?offset=1048576' 2>/dev/null) == drained ]]
[[ $(</run/mount/utab) != */mnt/local* ]]

# A bind mount keeps the file system, so the kernel's own unmount would write nothing back.
mount /mnt/local
mkdir /mnt/bound
mount --bind /mnt/local /mnt/bound
echo written-under-a-bind >/mnt/local/note
umount /mnt/local
grep -qa written-under-a-bind /srv/local.img
umount /mnt/bound
echo "remount and umount work"

bufcache mount nbd://127.0.0.1/vdc /mnt/local --via fuse --cache-size 8M --dirty-age 3600 2>/dev/null
[[ $(findmnt -no SOURCE /mnt/local) == /dev/loop* ]]
systemctl start bufcache@served.service

cp /share/data /mnt/remote/data
cp /share/data /mnt/local/data
dd if=/share/data of=/mnt/raw/disk bs=1M conv=notrunc status=none
# This client never flushes, so the data stays in the service's cache.
nbdcopy /share/data 'nbd+unix:///?socket=/run/bufcache/served.sock'
[[ $(setting /run/bufcache/served.sock dirty_blocks) == *:[1-9]* ]]
