# The route table of docker-compose.yml. The folder proxy/ is the volume that is mounted beside it.
listen: ${LISTEN}
publicPort: ${PUBLIC_PORT}
stateDir: proxy/state
issuers:
  own:
    issuer: https://auth.localhost:${PUBLIC_PORT}
    store: ${JWTD_STORE}

hosts:
  localhost:
    backend: ${ECHO_URL}
    tls: { cert: proxy/localhost.crt, key: proxy/localhost.key }
    login: own
    identity: { X-User: sub }
    routes:
      - { path: /health, public: true }
      - { path: /hello, authenticated: true }
      - { path: /tenants/<tenant>, lookalikes: segment, require: { tenant: $tenant } }
      - { path: /<scope>/<action>, require: { scope: $scope, action: $action } }

  auth.localhost:
    tls: { cert: proxy/auth.localhost.crt, key: proxy/auth.localhost.key }

  # Only the profile `api` starts this host's backend.
  jwtd:
    backend: ${API_URL}
    tls: { cert: proxy/jwtd.crt, key: proxy/jwtd.key }
    forwardToken: true
    routes:
      - { path: /token, public: true }
      - { path: /refresh, public: true }
      - { path: /revoke, public: true }
      - { path: /.well-known, public: true }
      - { path: /api/v1/login, public: true }
      - { path: /api/v1/verify, public: true }
      - { path: /, require: { scope: admin } }
