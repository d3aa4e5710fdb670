# Example alerting rules for Prometheus. metrics.md describes the metrics.
groups:
  - name: sluice
    rules:
      - alert: SluiceReloadFailed
        expr: sluice_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The files do not load: the old configuration serves, and a restart would fail."

      - alert: SluiceBusy
        expr: increase(sluice_busy_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Work is being refused at the bound {{ $labels.bound }}."

      - alert: SluiceConnectionsNearLimit
        expr: sluice_connections / sluice_connections_limit > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Over 80% of max_connections is in use."

      - alert: SluiceDescriptorsNearLimit
        expr: process_open_fds / process_max_fds > 0.8 and on (job, instance) sluice_build_info
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Over 80% of the descriptor limit is in use."

      - alert: SluiceBodyMemoryNearLimit
        expr: sluice_body_memory_bytes / sluice_body_memory_limit_bytes > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Over 80% of body_memory is in use."

      - alert: SluiceSpillNearLimit
        expr: sluice_spill_bytes / sluice_spill_limit_bytes > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Over 80% of max_spill is in use."

      - alert: SluiceRequestsPilingUp
        expr: sluice_requests_in_flight > 5000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Requests begin faster than they end. Look for a stalled upstream."

      - alert: SluiceRedisDown
        expr: sluice_redis_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Redis cannot be used, so limits are not shared between machines."

      - alert: SluiceLogLinesDropped
        expr: increase(sluice_log_lines_dropped_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Log lines are being lost."

      - alert: SluiceCertificateExpiring
        expr: sluice_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.file }} ends within 14 days."

      - alert: SluiceUpstreamDown
        expr: sluice_upstream_healthy == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.upstream }} is failing."

      - alert: SluiceServerErrors
        expr: >-
          sum by (endpoint, api) (rate(sluice_requests_total{code="5xx"}[5m]))
          / sum by (endpoint, api) (rate(sluice_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Over 5% of the replies of {{ $labels.api }} are 5xx."
