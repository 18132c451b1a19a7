# shellcheck shell=bash
disk=/sys/block/vda
[[ $(<$disk/serial) == under-test && $(<$disk/queue/write_cache) == 'write back' ]]
[[ -d $disk/mq/1 ]]
(($(<$disk/queue/discard_max_bytes) > 0 && $(<$disk/queue/write_zeroes_max_bytes) > 0))

mkdir -p /mnt
mkfs.ext4 -q /dev/vda
mount /dev/vda /mnt
cp -r /usr/sbin /mnt

# The host replaces the server while fio runs.
verify() {
    fio --name=verify --directory=/mnt --size=8M --numjobs=2 --rw=randwrite --bsrange=4k-256k --direct=1 \
        --ioengine=libaio --iodepth=16 --verify=crc32c --verify_fatal=1 --verify_state_save=0 --minimal "$@"
}
(until [[ -e restarted ]]; do verify --loops=3; done) &
until [[ -s /mnt/verify.1.0 ]]; do sleep 0.1; done
touch restart
wait $!

touch grow
until (($(<$disk/size) == 128 * 2048)); do sleep 0.1; done
dd if=/dev/zero of=/dev/vda bs=1M seek=127 count=1 oflag=direct status=none
dd if=/dev/zero of=/mnt/fill bs=1M status=none 2>/dev/null || true
rm /mnt/fill
fstrim /mnt
umount /mnt
e2fsck -fn /dev/vda

# The driver resets the device, as it does in a reboot.
device=$(basename "$(realpath $disk/device)")
echo "$device" >/sys/bus/virtio/drivers/virtio_blk/unbind
echo "$device" >/sys/bus/virtio/drivers/virtio_blk/bind
mount /dev/vda /mnt
diff -r --no-dereference /usr/sbin /mnt/sbin
verify --verify_only
echo 'written after the reset' >/mnt/last
umount /mnt
