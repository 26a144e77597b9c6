#!/usr/bin/env bash
# Builds the Dockerfile with buildah, which needs root but no Docker engine, and runs the compose file's services in the image.
# The base image is a stand-in, made of debootstrap and the Node installation whose folder is the argument.
set -euo pipefail
node=$(realpath "${1:?name a folder with bin/node and bin/npm}")
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
printf '[storage]\ndriver = "vfs"\ngraphroot = "%s/images"\nrunroot = "%s/run"\n' "$work" "$work" >"$work/storage.conf"
export CONTAINERS_STORAGE_CONF=$work/storage.conf BUILDAH_ISOLATION=chroot

base=$(buildah from scratch)
root=$(buildah mount "$base")
debootstrap --variant=minbase bookworm "$root" >/dev/null
rm -rf "$root"/var/cache/apt "$root"/usr/share/{doc,locale,man}
cp -a "$node"/{bin,lib} "$root/usr/local/"
install -D -m 644 /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs/ca-certificates.crt"
chroot "$root" useradd --uid 1000 --create-home node
buildah config --env PATH=/usr/local/bin:/usr/bin:/bin --env NODE_EXTRA_CA_CERTS=/etc/ssl/certs/ca-certificates.crt "$base"
buildah commit --quiet --rm "$base" "$(sed -n 's/^FROM \([^ ]*\)$/\1/p' Dockerfile)"

buildah build --quiet --pull-never --tag jwtd .
container=$(buildah from --pull-never jwtd)
[ "$(buildah run "$container" id -un)" = node ]
JWTD_COMPOSE=buildah:$container node --import tsx/esm node_modules/mocha/bin/mocha.js --no-package --exit --timeout 120000 \
  --grep '^the whole system' test/integration/system.test.ts
