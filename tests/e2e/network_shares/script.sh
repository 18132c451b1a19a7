# shellcheck shell=bash
# Runs in the guest. It serves a folder to itself over NFS and SMB, and uses an image on each.
modprobe --all nfsd nfsv4 ksmbd cifs
mkdir -p /srv/share /mnt/{nfs,smb} /var/lib/nfs /etc/ksmbd
mount -t tmpfs -o mode=777 tmpfs /srv/share

# A client with a delegation would keep its locks to itself, as if no other machine had the image.
echo 0 >/proc/sys/fs/leases-enable
mount -t nfsd nfsd /proc/fs/nfsd
touch /var/lib/nfs/{etab,rmtab}
exportfs -i -o rw,fsid=0,no_root_squash 127.0.0.1:/srv/share
rpc.mountd --no-nfs-version 3
rpc.nfsd --no-nfs-version 3
echo Y >/proc/fs/nfsd/v4_end_grace
mount -i -t nfs4 -o addr=127.0.0.1,clientaddr=127.0.0.1 127.0.0.1:/ /mnt/nfs

printf '%s\n' '[global]' 'map to guest = bad user' \
    '[share]' 'path = /srv/share' 'guest ok = yes' 'read only = no' >/etc/ksmbd/ksmbd.conf
touch /etc/ksmbd/ksmbdpwd.db
ksmbd.mountd
until mount -i -t cifs -o guest,ip=127.0.0.1 //127.0.0.1/share /mnt/smb 2>/dev/null; do sleep 1; done

# Holds the image in one of three roles, while it runs a command.
cat >/usr/bin/hold <<'END'
#!/bin/sh
role=$1 && shift
case $role in
writer) exec bufcache serve "$image" --cache-size 1M --run "$*" ;;
reader) exec bufcache serve "$image" --cache-size 1M --read-only --run "$*" ;;
flock) exec flock --nonblock "$image" sh -c "$*" ;;
esac
END
chmod +x /usr/bin/hold

for share in nfs smb; do
    export image=/mnt/$share/$share.img
    # An odd size needs both the direct handle and the other.
    truncate --size 1049000 "$image"
    for pair in writer:{writer,reader,flock} reader:{writer,reader} flock:writer; do
        hold "${pair%:*}" "hold ${pair#*:} echo $share $pair share || echo $share $pair exclude" 2>>log
    done
    bufcache replay gen:uniform:blocks=200:refs=40:writes=50% --blocks 20 --no-baseline \
        --verify --image "$image" --destructive &>>log
    echo "$share keeps the data"
done

# A writer has direct I/O only where locks are not enforced.
(bufcache serve "$image" --direct on --run true 2>&1 || true) | grep -o 'cannot use direct I/O: on SMB'
umount /mnt/smb
mount -i -t cifs -o guest,ip=127.0.0.1,nobrl //127.0.0.1/share /mnt/smb
bufcache serve "$image" --direct on --run 'echo direct with nobrl' 2>>log
