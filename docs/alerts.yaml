# Prometheus alert rules for the proxy's admin port. Name this file under `rule_files`.
groups:
  - name: jwtd
    rules:
      - alert: JwtdManyFailedSignIns
        expr: sum(increase(jwtd_sign_in_failures_total[15m])) > 50
        annotations:
          summary: Someone may be guessing passwords or codes. "jwtd-ctl audit --since 1h" shows for which accounts.
      - alert: JwtdRevocationsAreStale
        expr: max by (issuer) (jwtd_revocations_age_seconds) > 90
        annotations:
          summary: The store or the feed of {{ $labels.issuer }} does not answer. After maxStale, its users get 503.
      - alert: JwtdTableIsRefused
        expr: jwtd_last_reload_failed == 1
        for: 5m
        annotations:
          summary: The table on disk is not the one that is served. The log says why.
      - alert: JwtdCertificateExpires
        expr: jwtd_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        annotations:
          summary: The certificate of {{ $labels.host }} expires within a week.
      - alert: JwtdBackendIsDown
        expr: jwtd_backend_up == 0
        for: 2m
        annotations:
          summary: The backend {{ $labels.backend }} fails.
