# Example alert rules for Prometheus. docs/metrics.md explains the metrics.
groups:
  - name: ordain
    rules:
      - alert: OrdainStorageFailed
        expr: ordain_storage_failed == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} takes no more writes. Its log names the file and the next step."
      - alert: OrdainReplicasDiverged
        expr: ordain_replica_diverged == 1
        labels: {severity: critical}
        annotations:
          summary: "The replicas of vShard {{ $labels.vshard }} differ. Run `ordain cluster verify`, and suspect a procedure that is not deterministic."
      - alert: OrdainDiskFull
        expr: ordain_disk_full == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} takes only reads and deletes until there is room."
      - alert: OrdainNoLeader
        expr: ordain_raft_has_leader == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} reaches no leader of vShard {{ $labels.vshard }}."
      - alert: OrdainFrequentElections
        expr: changes(ordain_raft_term[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "vShard {{ $labels.vshard }} keeps changing its leader. Check the network."
      - alert: OrdainReplicaLags
        expr: max by (job, vshard) (ordain_raft_applied_index) - min by (job, vshard) (ordain_raft_applied_index) > 100000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A replica of vShard {{ $labels.vshard }} is far behind."
      - alert: OrdainOverloaded
        expr: rate(ordain_admissions_total{outcome=~"inbox_full|tenant_quota"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses transactions for lack of room."
      - alert: OrdainSlowEpochs
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(ordain_epoch_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Epochs on {{ $labels.instance }} take over 100 ms. Check its disk."
      - alert: OrdainCircuitOpen
        expr: ordain_dependent_circuit_state > 0 and increase(ordain_dependent_retries_total[5m]) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Dependent transactions of class {{ $labels.class }} are refused: their keys change too often."
