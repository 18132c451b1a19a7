# shellcheck shell=bash
# Kills `mount --via $via` at $starts moments of its start and $ends of its unmount. After each kill every
# process must end, and a new mount must work and hold what had been synced.
: "${starts:?}" "${ends:?}" "${via:?}"

image=/srv/disk.img
group=/sys/fs/cgroup/victims
mkdir $group
mkfs.ext4 -q $image 16M >/dev/null
synced=0

now() { echo "${EPOCHREALTIME/./}"; }
pause() { sleep "$(($1 / 1000000)).$(printf %06d $(($1 % 1000000)))"; }
in_group() { echo "$BASHPID" >$group/cgroup.procs && exec "$@"; }
is_mounted() { [[ $(</proc/self/mountinfo) == *" /mnt "* ]]; }
is_ready() { [[ $(</run/log) == *"through a"* ]]; }
is_over() { [[ -z $(<$group/cgroup.procs) ]]; }
is_traced() { ! grep -q 'TracerPid:.0$' /proc/"$server"/task/*/status; }

await() {
    local deadline=$((SECONDS + 90))
    until "$@"; do
        if ((SECONDS > deadline)); then
            echo "gave up waiting for $*, after $moment"
            cat /run/log
            ps -L -C bufcache,exe -o pid,stat,wchan:30,args
            return 1
        fi
        sleep 0.05
    done
}

# The arguments are a command to run it through.
start() {
    : >/run/log
    in_group "$@" bufcache mount --via "$via" --foreground --cache-size 4M $image /mnt 2>/run/log &
    server=$!
    disown
}

# strace reports each request that the server has taken, and holds it back for a moment. A kill
# then finds somebody waiting in the kernel for the answer.
case $via in
fuse) calls=read files=(-P /dev/fuse) ;;
ublk) calls=pread64,pwritev,pwritev2 files=(-P /dev/ublkc0 -P /dev/ublkc1) ;;
esac
tracer=(strace -f -qq -o /run/requests "${files[@]}" -e "trace=$calls" -e status=successful -e signal=none
    -e "inject=$calls:delay_exit=40ms")

listen() {
    rm -f /run/requests
    mkfifo /run/requests
    exec 3<>/run/requests
}

# The number varies a little between runs, so the last ones may never come.
skip_requests() {
    for ((left = $1; left > 0; left--)); do
        read -r -t 10 -u 3 || break
    done
}

count_requests() {
    requests=0
    while read -r -t 0.5 -u 3; do
        requests=$((requests + 1))
    done
    ((requests >= 3))
}

# Kills the server, or all of its processes, or only the others, and then asks the server to end.
kill_victim() {
    local others
    mapfile -t others < <(grep -vx "$server" $group/cgroup.procs || true)
    case $1 in
    0) kill -KILL "$server" ;;
    1) kill -KILL "$server" "${others[@]}" ;;
    2) kill -KILL "${others[@]}"; kill -TERM "$server" ;;
    esac 2>/dev/null || true
}

# A dead mount may be left on the folder, which the new one must clear.
recover() {
    await is_over
    start
    await is_ready
    ((synced == 0)) || [[ $(</mnt/synced) == "$synced" ]]
    echo $((++synced)) >/mnt/synced
    sync /mnt/synced /mnt
    for file in {1..8}; do echo "$synced" >"/mnt/unsynced-$file"; done
}

finish() {
    bufcache unmount /mnt
    await is_over
}

moment="no kill"
recover
finish
began=$(now) && start && await is_ready && start_takes=$(($(now) - began))
began=$(now) && finish && end_takes=$(($(now) - began))

listen
start "${tracer[@]}" -D --seccomp-bpf
await is_ready
count_requests
finish
for ((turn = 0; turn < starts; turn++)); do
    if ((turn % 2 == 0)); then
        # The loop device is attached during the first few, so none of those is passed over.
        request=$((turn < 20 ? 1 + turn / 2 : 1 + turn * requests / starts))
        moment="a kill at request $request of $requests of the start"
        listen
        start "${tracer[@]}" -D --seccomp-bpf
        skip_requests $request
        kill_victim 0
    else
        moment="a kill $turn/$starts of the way through the start"
        start
        pause $((start_takes * turn / starts))
        kill_victim $((turn % 3))
    fi
    recover
    finish
    echo "survived $moment"
done

trace_server() {
    listen
    "${tracer[@]}" -p "$server" 2>/dev/null &
    await is_traced
}

recover
trace_server
finish
count_requests
recover
for ((turn = 0; turn < ends; turn++)); do
    ((turn % 2 != 0)) || trace_server
    in_group bufcache unmount /mnt 2>/dev/null &
    disown
    if ((turn % 2 == 0)); then
        moment="a kill at request $((1 + turn * requests / ends)) of $requests of the unmount"
        skip_requests $((1 + turn * requests / ends))
        kill_victim 0
    else
        moment="a kill $turn/$ends of the way through the unmount"
        pause $((end_takes * turn / ends))
        kill_victim $((turn % 3))
    fi
    recover
    echo "survived $moment"
done
finish

# As in a container: the server is the last in its mount namespace, so its end unmounts.
moment="a kill in a mount namespace of its own"
start unshare --mount
await is_ready
echo dirty >"/proc/$server/root/mnt/unsynced-1"
kill_victim 0
recover
finish
echo "survived $moment"

is_detached() { [[ -z $(losetup --all) && -z $(compgen -G '/dev/ublk[bc]*') ]]; }
await is_detached
[[ $(</proc/self/mountinfo) != *fuse* ]]
e2fsck -fn $image >/dev/null
mount -o loop $image /mnt
is_mounted
umount /mnt
