#!/usr/bin/env bash
# Installs the package outside the checkout, from `npm pack` and from the committed tree's git URL, and sees it serve.
# The packed one, with install scripts off, also goes from an empty folder to a sign-in in Chromium.
# Then adds it to a project, as the manual says. It tries whichever npm is first on the PATH.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
proxy=
trap '[ -z "$proxy" ] || kill "$proxy"; rm -rf "$work"' EXIT

node -e 'const { dependencies, bundleDependencies } = require(process.argv[1]);
  assert.deepEqual(bundleDependencies, Object.keys(dependencies), "list every dependency in bundleDependencies")' "$root/package.json"

archive=$(cd "$root" && npm pack --silent --pack-destination "$work")
for source in "$work/$archive" "git+file://$root"; do
  home=$(mktemp -d -p "$work")
  cd "$home"
  # A git URL has no build in it, and npm makes none under --ignore-scripts. npm 12 builds it, and runs no other script.
  [ "$source" = "$work/$archive" ] && scripts=--ignore-scripts || scripts=
  npm install --global $scripts --allow-git=all --loglevel error --prefix "$home" "$source"
  for command in bin/*; do "$command" --version >/dev/null; done
  # What is loaded only on demand must have been bundled too.
  node -e 'for (const file of process.argv.slice(1)) import(file)' "$home"/lib/node_modules/jwtd/dist/chunks/*.js
  (mkdir folder && cd folder && ../bin/jwtd-ctl new --backend http://127.0.0.1:1 && ../bin/jwtd-ctl user get admin) >/dev/null 2>&1
  cat >routes.yaml <<TABLE
listen: 127.0.0.1:0
cert: $root/test/fixtures/go/issuer-rsa.crt
hosts:
  localhost:
    backend: http://127.0.0.1:1
    routes: [{ path: /, authenticated: true }]
TABLE
  mkfifo log
  bin/jwtd-proxy --config routes.yaml >log &
  proxy=$!
  port=$(timeout 30 sed -n '/"listening"/{s/.*"port":\([0-9]*\).*/\1/p;q}' log)
  curl -sS --noproxy '*' --max-time 10 --cacert certs/ca.crt "https://localhost:${port:?the proxy did not start}/" | grep token_missing
  kill "$proxy"
  proxy=
  echo "serves when installed from $source"
  if [ "$source" = "$work/$archive" ]; then
    (cd "$root" && JWTD_PACKAGE="$home/lib/node_modules/jwtd" node --import tsx/esm node_modules/mocha/bin/mocha.js \
      --no-package --require test/support/hooks.ts --exit test/folder/first-use.test.ts test/e2e/people.test.ts --grep "signs in, reaches|an invited person")
  fi
done

cd "$(mktemp -d -p "$work")"
echo '{}' >package.json
steps=$(sed -n '/^# Gating a pull request/,/^```$/p' "$root/docs/pull-requests.md" | sed '1,/^```sh$/d;$d')
JWTD_URL="file://$root" sh -ec "$steps"
npm ci --loglevel error
node_modules/.bin/jwtd-proxy check --no-files --config "$root/routes.yaml"
echo "checks a table as a project's dependency, under npm $(npm --version)"
