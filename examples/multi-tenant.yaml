# An API where each customer reaches their own tenant, and your admins reach all.
issuers:
  corp:
    issuer: https://login.example.com/realms/corp
    audience: tenant-api

invariants:
  - name: tenants stay apart
    path: /tenants/<t>
    needs:
      anyOf:
        - claims: { tenants: $t }
        - claims: { realm_access.roles: admin }

hosts:
  api.example.com:
    backend: http://localhost:8080
    identity: { X-User: sub }
    routes:
      - path: /health
        exact: true
        public: true
      - path: /tenants/<tenant>
        anyOf:
          - claims: { tenants: $tenant }
          - claims: { realm_access.roles: admin }
        setHeaders: { X-Tenant: $tenant }
