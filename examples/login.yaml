# A company's login in front of a wiki. Register the redirect URI that `jwtd-proxy check` prints; see docs/company.md.
issuers:
  corp:
    issuer: https://login.example.com/realms/corp
    client: { id: wiki, secret: "${CLIENT_SECRET}" }

invariants:
  - name: only the company reads the wiki
    backend: http://localhost:3000
    needs: { claims: { email_domain: example.com } }
  - name: only admins administer it
    backend: http://localhost:3000
    path: /admin
    needs: { claims: { groups: admins } }

hosts:
  wiki.example.com:
    backend: http://localhost:3000
    login: corp
    identity: { X-User: email }
    assertion: { claims: [email, groups] }
    routes:
      - path: /admin
        claims: { email_domain: example.com, groups: admins }
      - path: /
        claims: { email_domain: example.com }
