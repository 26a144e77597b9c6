# yaml-language-server: $schema=routes.schema.json
# The table that `npm start` serves. A saved change is live within two seconds. Every key: docs/keys.md
listen: 127.0.0.1:${PORT:-8443}
issuers:
  own: # where people sign in, and get their keys. For tokens from elsewhere, name their public key: cert: issuer.crt
    issuer: https://localhost:${PORT:-8443}/.auth
    store: certs/demo.db

hosts:
  localhost:
    backend: http://127.0.0.1:${ECHO_PORT:-8081} # `npm start` runs an echo there. Put your own service here
    login: own
    identity: { X-User: sub }
    routes: # the first match wins, and a path covers all below it
      - path: /health
        public: true
      - path: /tenants/<tenant>
        require: { tenant: $tenant } # the caller's label must equal the path's segment
      - path: /
        authenticated: true # anyone who is signed in, or has a key or a token for this host
