# shellcheck shell=bash
# Images whose drivers a host may lack, and the ways out that our messages advise.

cd /srv || exit
mkdir files
echo hello >files/note
mount_it() { bufcache mount --cache-size 4M "$@" /mnt 2>&1; }
check_and_unmount() { cmp files/note /mnt/note && bufcache unmount /mnt; }

# Its driver only reads, and its one partition with a known file system is not what is wanted.
mkfs.vfat -C efi.img 1024 >/dev/null
xorriso -as mkisofs -quiet -R -o hybrid.iso -append_partition 2 0xef efi.img files 2>/dev/null
[[ $(mount_it hybrid.iso) == *"(iso9660)"*read-only* ]]
check_and_unmount
echo "a hybrid ISO mounts"

# Of a disc that is both, mount(8) takes the UDF side, which alone holds large files.
genisoimage -quiet -udf -o bridge.iso files
[[ $(mount_it bridge.iso) == *"(udf)"* ]]
check_and_unmount

# We have no mark for it, so blkid is asked.
truncate -s 1M minix.img
mkfs.minix minix.img >/dev/null
[[ $(mount_it minix.img) == *"(minix)"* ]]
bufcache unmount /mnt
echo "a rare file system mounts"

# In a tight memory group of version 2, writers are held to their share of dirty pages.
echo +memory >/sys/fs/cgroup/cgroup.subtree_control
mkdir /sys/fs/cgroup/tight
echo 128M >/sys/fs/cgroup/tight/memory.max
mkfs.ext4 -q -d files tight.img 8M >/dev/null
for via in ublk fuse; do
    (echo "$BASHPID" >/sys/fs/cgroup/tight/cgroup.procs && mount_it --via $via tight.img >/dev/null)
    strict=/sys/dev/block/$(mountpoint --fs-devno /mnt)/bdi/strict_limit
    [[ $(<"$strict") == 1 ]]
    check_and_unmount
done
echo "a tight group is throttled"

# Sets $device by the losetup command that a message advises, and $advice to the command after it.
follow() {
    local losetup
    losetup=$(grep -oP 'losetup [^`]*(?= DIR/disk)' <<<"$1")
    advice=$(grep -oP 'and run .\K[^`]*' <<<"$1")
    mount_it --raw disk.img >/dev/null
    # shellcheck disable=SC2086 # It is a command line.
    device=$($losetup /mnt/disk)
    advice=${advice/DEVICE/$device}
}

# Makes disk.img, of a boot partition and the volume that the arguments make of a device.
beside_boot() {
    local device
    rm -f disk.img
    truncate -s 34M disk.img
    printf '1M,4M\n5M,28M\n' | sfdisk -q disk.img
    mkfs.ext4 -q -d files -E offset=1048576 disk.img 4M
    device=$(losetup --find --show --offset 5M --sizelimit 28M disk.img)
    "$@" "$device" >/dev/null
    losetup --detach "$device"
}

modprobe dm-crypt
make_luks() { echo secret | cryptsetup luksFormat --type luks1 --pbkdf-force-iterations 1000 "$1"; }
beside_boot make_luks
said=$(mount_it disk.img)
check_and_unmount
follow "$said"
echo secret | DM_DISABLE_UDEV=1 $advice
test -b /dev/mapper/NAME
DM_DISABLE_UDEV=1 cryptsetup close NAME
losetup --detach "$device"
bufcache unmount /mnt
echo "the advice on LUKS works"

export DM_DISABLE_UDEV=1
make_lvm() { vgcreate group "$1" && lvcreate --size 4M --name data --activate n --zero n group; }
beside_boot make_lvm 2>/dev/null
said=$(mount_it disk.img)
check_and_unmount
follow "$said"
$advice >/dev/null
test -b /dev/mapper/group-data
vgchange --activate n >/dev/null
losetup --detach "$device"
bufcache unmount /mnt
echo "the advice on LVM works"
