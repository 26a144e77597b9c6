# The route table of docker-compose.yml. Its keys are in the volume that is mounted beside it.
listen: ${LISTEN}
publicPort: ${PUBLIC_PORT}
issuers:
  own:
    issuer: https://localhost:${PUBLIC_PORT}/.auth
    internalOrigin: ${ISSUER_URL}
    client: { id: proxy, secret: "${CLIENT_SECRET}" }
    key: proxy/signing.crt
    revocations: ${ISSUER_URL}/revocations
    allowHttp: true # the compose network is private

hosts:
  localhost:
    backend: ${ECHO_URL}
    tls: { cert: proxy/localhost.crt, key: proxy/localhost.key }
    login: own
    identity: { X-User: sub }
    routes:
      # The issuer's pages ask for a password themselves. The host jwtd keeps only its admin calls closed.
      - { path: /.auth/oauth, backend: "${ISSUER_URL}", public: true, ignore: [shared_backend] }
      - { path: /.auth/account, backend: "${ISSUER_URL}", public: true, ignore: [shared_backend] }
      - { path: /.auth, deny: true }
      - path: /health
        public: true
      - path: /hello
        authenticated: true
      - path: /tenants/<tenant>
        lookalikes: segment
        require: { tenant: $tenant }
      - path: /<scope>/<action>
        require: { scope: $scope, action: $action }

  jwtd:
    backend: ${ISSUER_URL}
    tls: { cert: proxy/jwtd.crt, key: proxy/jwtd.key }
    routes:
      - { path: /token, public: true }
      - { path: /refresh, public: true }
      - { path: /revoke, public: true }
      - { path: /.well-known, public: true }
      - { path: /api/v1/login, public: true }
      - { path: /api/v1/verify, public: true }
      - { path: /, require: { scope: admin } }
