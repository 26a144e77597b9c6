#!/bin/sh
# Makes what is missing of the certificates and the store. It runs in /data.
set -eu
[ -f proxy/ca.key ] || jwtd-ctl pki init --dir proxy
for name in localhost auth.localhost jwtd; do
  [ -f "proxy/$name.key" ] || jwtd-ctl pki issue "$name" --dir proxy
done

if [ -f proxy/jwtd.db ] || [ "$JWTD_STORE" != proxy/jwtd.db ]; then
  echo "the store is already there"
elif [ -n "${ADMIN_PASSWORD:-}" ]; then
  printf %s "$ADMIN_PASSWORD" | jwtd-ctl init --password-stdin
else
  jwtd-ctl init
fi
