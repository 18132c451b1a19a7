# shellcheck shell=bash
# Runs in the guest. /share/example is the manual's first example.

cd /srv || exit
head -c 3M /dev/urandom >data

soon() {
    local deadline=$((SECONDS + 120))
    until "$@"; do
        ((SECONDS < deadline)) || { echo "gave up waiting for $*" && return 1; }
        sleep 0.1
    done
}
# Runs a command that must fail with the given status, and say the given words.
refuses() {
    local said status=0
    said=$("${@:3}" 2>&1) || status=$?
    [[ $status == "$1" && $said == *"$2"* ]] || { echo "status $status: $said" && return 1; }
}
attach() { bufcache attach --cache-size 8M "$@" 2>said || { cat said >&2 && return 1; }; }
cache_process() { pgrep --full '^bufcache (attach|mount)'; }
keeper_process() { pgrep --full '^bufcache internal-syscall keep'; }
all_has_ended() { ! pgrep --full '^bufcache' >/dev/null && [[ -z $(compgen -G '/dev/ublk[bc]*') ]]; }
limit() { cat "/sys/block/${device#/dev/}/$1"; }
writes() { awk '{ print $5 }' "/sys/block/${device#/dev/}/stat"; }
has_written() { (($(writes) > $1)); }
verify=(fio --name=verify --ioengine=libaio --direct=1 --iodepth=16 --rw=randwrite --bsrange=4k-64k
    --verify=crc32c --verify_fatal=1 --verify_state_save=0 --output=fio.log)

truncate --size 48M disk.img
mkdir -p /etc/modprobe.d
echo 'install ublk_drv /bin/false' >/etc/modprobe.d/none.conf
device=$(attach disk.img)
[[ $device == /dev/loop* && $(<said) == *"loop device"*"no ublk"* ]]
bufcache detach "$device"
rm /etc/modprobe.d/none.conf
echo "without ublk it falls back"

sudo() { "$@"; }
eval "$(sed 's/1G/8M/' /share/example)" >/dev/null 2>&1
[[ $device == /dev/ublkb0 && ! -e $device ]]

truncate --size 0 disk.img && truncate --size 48M disk.img
device=$(attach disk.img)
[[ $(limit queue/logical_block_size) == 512 && $(limit queue/physical_block_size) == 4096 ]]
[[ $(limit queue/write_cache) == "write back" && $(limit queue/fua) == 1 && $(limit queue/rotational) == 0 ]]
[[ $(limit size) == $((48 * 2048)) && -d /sys/block/ublkb0/mq/$(($(nproc) - 1)) ]]
printf '1M,24M\n25M,\n' | sfdisk -q "$device"
mkfs.ext4 -q "${device}p1"
mount "${device}p1" /mnt
cp data /mnt
"${verify[@]}" --filename=/mnt/fio --size=12M
refuses 1 "No space" dd if=/dev/zero of=/mnt/rest bs=1M
refuses 1 "is in use, and stays attached" bufcache detach "$device"
bufcache ctl "${device}p1" --flush >/dev/null
full=$(stat --format %b disk.img)
rm /mnt/fio && sync /mnt/. && fstrim /mnt
(($(stat --format %b disk.img) < full - 8 * 2048))
umount /mnt
echo "it is a disk"

export DM_DISABLE_UDEV=1
modprobe dm-crypt
echo secret | cryptsetup luksFormat --type luks1 --pbkdf-force-iterations 1000 "${device}p2"
echo secret | cryptsetup open "${device}p2" plain
lvm <<<'vgcreate group /dev/mapper/plain
lvcreate --size 4M --name data --zero n group' &>/dev/null
dd if=data of=/dev/mapper/group-data bs=1M oflag=direct status=none
cmp -n 3M data /dev/mapper/group-data
dmsetup remove --retry group-data plain
bufcache detach "$device"
e2fsck -fn 'disk.img?offset=1048576' &>/dev/null
echo "it takes LUKS and LVM"

device=$(attach disk.img --read-only --readahead 0)
[[ $(limit ro) == 1 ]]
refuses 1 "not permitted" dd if=data of="$device" oflag=direct
mount -o ro "${device}p1" /mnt
cmp data /mnt/data
umount /mnt
# A hit costs the cache one write, which is the copy. Waking another thread would be a second.
read_some() { dd if="$device" of=/dev/null bs=16K count=50 iflag=direct status=none; }
calls() { awk '/^sysc[rw]/ { sum += $2 } END { print sum }' "/proc/$(cache_process)/io"; }
hits_cost_one_call() { before=$(calls) && read_some && (($(calls) == before + 50)); }
soon hits_cost_one_call
bufcache detach "$device"
echo "it is read-only"

# First the keeper replaces the cache. Then both are killed, and the same command does.
mkfs.ext4 -q through.img 32M >/dev/null
device=$(attach through.img --write-mode through)
refuses 2 "only without write-back" bufcache ctl "$device" --write-mode back
truncate --size 33M through.img
if said=$(bufcache ctl "$device" --refresh-size 2>&1); then
    [[ $(limit size) == $((33 * 2048)) ]]
else
    [[ $said == *"$device keeps its old one"* ]]
fi
mount -o errors=remount-ro "$device" /mnt
rm -f stop
(until [[ -e stop ]]; do "${verify[@]}" --filename=/mnt/fio --size=8M --loops=2; done) &
load=$!
soon has_written 100
kill -KILL "$(cache_process)"
soon has_written $(($(writes) + 200))
is_kept() { [[ $(cache_process) =~ ^[0-9]+$ && $(keeper_process) =~ ^[0-9]+$ ]]; }
soon is_kept
kill -KILL "$(keeper_process)" "$(cache_process)"
soon flock --nonblock through.img true
refuses 1 "$device waits for a cache that was killed" bufcache attach through.img --cache-size 8M
[[ $(attach through.img --write-mode through) == "$device" ]]
soon has_written $(($(writes) + 100))
touch stop
wait $load
umount /mnt
bufcache detach "$device"
e2fsck -fn through.img &>/dev/null
echo "it is resumed under fio"

# Nobody flushes these writes.
device=$(attach disk.img --write-mode through --overlay top.qcow2 --ssd tier --ssd-size 64M --ssd-mode back)
dd if=data of="$device" bs=64K oflag=direct status=none
kill -KILL "$(cache_process)"
dd if="$device" bs=1M count=3 iflag=direct status=none | cmp data -
soon is_kept
bufcache detach "$device"
echo "it keeps what its tier held"

device=$(attach through.img --dirty-age 3600)
exec 4<>"$device"
dd if=data of="$device" bs=1M seek=20 oflag=direct status=none
kill -KILL "$(cache_process)"
soon all_has_ended
refuses 1 "dd: " bash -c 'dd if=data bs=1M conv=fsync >&4'
exec 4<&-
# The kernel is reading the partition table.
(strace -f -qq -o /dev/null --seccomp-bpf -e trace=pwritev,pwritev2 -e inject=pwritev,pwritev2:signal=KILL \
    bufcache attach disk.img --cache-size 8M --foreground || true) &>/dev/null
soon all_has_ended
echo "in write-back it fails when killed"

bufcache mount disk.img /mnt --partition 1 --via ublk --cache-size 8M --write-mode through 2>/dev/null
rm /mnt/rest
kill -KILL "$(cache_process)"
dd if=data of=/mnt/again bs=1M oflag=direct conv=fsync status=none
soon is_kept
bufcache unmount /mnt
soon all_has_ended
echo "a mount is resumed"

# Its keeper is replaced too.
bufcache mount disk.img /mnt --partition 1 --cache-size 8M --dirty-age 3600 2>/dev/null
[[ $(findmnt -no SOURCE /mnt) == /dev/ublkb* ]]
cmp data /mnt/again
kill -KILL "$(keeper_process)"
exec 4>/mnt/late
umount --lazy /mnt
cat data >&4
exec 4>&-
soon all_has_ended
debugfs -R 'cat late' 'disk.img?offset=1048576' 2>/dev/null | cmp data -
e2fsck -fn 'disk.img?offset=1048576' &>/dev/null
echo "a lazy unmount drains"
rm disk.img
