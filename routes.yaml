# yaml-language-server: $schema=routes.schema.json
# The table that `npm start` serves. A saved change is live within two seconds. Every key: docs/route-table.md
# `npm start` sets ISSUER_PORT and ECHO_PORT to free ports, and OWN_CLIENT_SECRET.
listen: 127.0.0.1:${PORT:-8443}
cert: certs/jwtd.crt # the public key of whoever signs your tokens
issuers:
  own: # the same issuer, for signing in with a browser
    issuer: https://localhost:${PORT:-8443}/.auth
    internalOrigin: &issuer http://127.0.0.1:${ISSUER_PORT:-8080}
    revocations: http://127.0.0.1:${ISSUER_PORT:-8080}/revocations
    client: { id: proxy, secret: "${OWN_CLIENT_SECRET:-unset}", scopes: [openid, tenant=acme] }

hosts:
  localhost:
    backend: http://127.0.0.1:${ECHO_PORT:-8081} # put your own service here
    tls: { cert: certs/localhost.crt, key: certs/localhost.key }
    login: own
    issuers: [default, own]
    routes: # the first match wins, and a path covers all below it
      - path: /token # logins go to the issuer
        backend: http://127.0.0.1:${ISSUER_PORT:-8080}
        public: true
      - { path: /.auth/oauth, backend: *issuer, public: true } # and so do its pages
      - { path: /.auth/account, backend: *issuer, public: true }
      - { path: /.auth, deny: true }
      - path: /health
        public: true # public
      - path: /tenants/<tenant>
        require: { tenant: $tenant } # the token's label must equal the path's segment
      - path: /
        authenticated: true # any valid token for this host
