# shellcheck shell=bash
# Fills the largest cache that a memory control group admits, from writers in the same group.
# /dev/vda is the image, and $versions are those of control groups to try.
: "${versions:?}"

in_group() { echo "$BASHPID" >"$group/cgroup.procs" && exec "$@"; }

write() {
    for size in 2 5 9; do
        dd if=/srv/source of="/mnt/$1" bs=1M count=$size conv=fsync status=none
        cat "/mnt/$1" >/dev/null
    done
    cp /srv/source "/mnt/$1"
}
export -f write

# Without that right the kernel does not take bufcache for an I/O flusher, as in most containers.
mount=(setpriv --bounding-set -sys_resource bufcache mount /dev/vda /mnt)

fill_largest() {
    local largest writers=() name writer
    largest=$( (in_group "${mount[@]}" --cache-size 1T 2>&1) | grep -oP 'at most \K\d+' || true)
    mkfs.ext4 -qF /dev/vda >/dev/null
    # The program's own pages count too, unless another group has read them first.
    sync && echo 3 >/proc/sys/vm/drop_caches
    (in_group "${mount[@]}" --cache-size "${largest:?}M" 2>/dev/null)
    for name in {a..f}; do
        in_group bash -ec "write $name" &
        writers+=($!)
    done
    for writer in "${writers[@]}"; do wait "$writer"; done
    grep -x 'oom_kill 0' "$group/$1" >/dev/null
    bufcache unmount /mnt

    mount -o ro /dev/vda /mnt
    for name in {a..f}; do cmp /srv/source "/mnt/$name"; done
    umount /mnt
    echo "survived a cache of $largest MiB in version $version"
}

head -c 16M /dev/urandom >/srv/source
for version in $versions; do
    if ((version == 1)); then
        mountpoint -q /sys/fs/cgroup/memory || {
            mount -t tmpfs none /sys/fs/cgroup
            mkdir /sys/fs/cgroup/memory
            mount -t cgroup -o memory none /sys/fs/cgroup/memory
        }
        group=$(mktemp -d -p /sys/fs/cgroup/memory)
        echo 64M >"$group/memory.limit_in_bytes"
        fill_largest memory.oom_control
    else
        echo +memory >/sys/fs/cgroup/cgroup.subtree_control
        group=$(mktemp -d -p /sys/fs/cgroup)
        echo 64M >"$group/memory.max"
        fill_largest memory.events
    fi
done
