#!/usr/bin/env bash
# Usage: make-secrets.sh FOLDER [CLIENT...]
# Make a certificate authority, a certificate for the Dask cluster and one per client, and a token
# for Ray. What exists is kept, so running it again adds clients.
set -euo pipefail
folder=${1:?usage: make-secrets.sh FOLDER [CLIENT...]}
shift
[ $# -gt 0 ] || set -- client
umask 077
mkdir -p "$folder"
cd "$folder"
key=(-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes)

[ -f ca.pem ] || openssl req -x509 "${key[@]}" -keyout ca.key -out ca.pem -days 3650 \
    -subj "/CN=sysrisk authority $(openssl rand -hex 4)" \
    -addext "keyUsage=critical,keyCertSign" 2>/dev/null
for name in cluster "$@"; do
    [ ! -f "$name.pem" ] || continue
    openssl req "${key[@]}" -keyout "$name.key" -subj "/CN=$name" 2>/dev/null |
        openssl x509 -req -CA ca.pem -CAkey ca.key -CAcreateserial -days "${DAYS:-365}" \
            -extfile <(echo "extendedKeyUsage=serverAuth,clientAuth") -out "$name.pem" 2>/dev/null
done
[ -f ray-token ] || openssl rand -hex 32 >ray-token
echo "Keep ca.key here. Cluster hosts need ca.pem, cluster.pem, cluster.key and ray-token;"
echo "a client needs ca.pem, its own .pem and .key, and ray-token."
