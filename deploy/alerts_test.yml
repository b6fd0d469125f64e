# Tests of alerts.yml, for `promtool test rules`. Series have a sample every 30 s.
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a healthy node, beside another program that is down
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 1x40}
      - {series: 'up{job="db", instance="a"}', values: 1x40}
      - {series: 'up{job="web", instance="w"}', values: 0x40}
      - {series: 'ordain_peer_up{job="db", instance="a", peer="2"}', values: 1x40}
      - {series: 'ordain_starting{job="db", instance="a"}', values: 1 1 0x38}
      - {series: 'ordain_oldest_hold_seconds{job="db", instance="a"}', values: 60x40}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples: []

  - name: the only node dies
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 1 1 stale}
      - {series: 'up{job="db", instance="a"}', values: 1 1 0x38}
    promql_expr_test:
      - expr: *firing
        eval_time: 90s
        exp_samples: []
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="OrdainNodeDown"}', value: 1}
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="OrdainNodeDown"}', value: 1}
          - {labels: '{alertname="OrdainAbsent"}', value: 1}

  - name: a node never starts
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 1x40}
      - {series: 'up{job="ordain", instance="b"}', values: 0x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="OrdainNodeDown"}', value: 1}

  - name: a node restarts
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 1 stale 1x38}
      - {series: 'up{job="db", instance="a"}', values: 1 0 1x38}
    promql_expr_test:
      - expr: *firing
        eval_time: 90s
        exp_samples: []

  - name: the peers miss a node
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 1x40}
      - {series: 'ordain_peer_up{job="db", instance="a", peer="3"}', values: 1 0x39}
      - {series: 'ordain_peer_up{job="db", instance="b", peer="3"}', values: 1 0x39}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="OrdainPeerDown"}', value: 1}
    alert_rule_test:
      - alertname: OrdainPeerDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: db, peer: "3", severity: critical}
            exp_annotations:
              summary: "Node 3 is not heard by 2 of its peers: it has died or is cut off."
              next: Start it again, or repair the network. If it is lost, replace it with `ordain cluster add`.

  - name: a start hangs
    interval: 30s
    input_series:
      - {series: 'ordain_starting{job="db", instance="a"}', values: 1x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="OrdainSlowStart"}', value: 1}
          - {labels: '{alertname="OrdainAbsent"}', value: 1}

  - name: a node does not serve, and names no problem
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 0x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="OrdainNotServing"}', value: 1}

  - name: every kind of problem fires once, until it ends
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 0x12 1x27}
      - {series: 'ordain_problem{job="db", instance="a", kind="storage_failed"}', values: 1x12 stale}
      - {series: 'ordain_problem{job="db", instance="a", kind="not_member"}', values: 1x12 stale}
      - {series: 'ordain_problem{job="db", instance="a", kind="replica_failed", group="vshard-0", file="7.sst"}', values: 1x12 stale}
      - {series: 'ordain_problem{job="db", instance="a", kind="diverged", group="vshard-0"}', values: 1x12 stale}
      - {series: 'ordain_problem{job="db", instance="a", kind="disk_full"}', values: 1x12 stale}
      - {series: 'ordain_problem{job="db", instance="a", kind="shortage"}', values: 1x12 stale}
      - {series: 'ordain_problem{job="db", instance="a", kind="disk_stalled"}', values: 1x12 stale}
      - {series: 'ordain_problem{job="db", instance="a", kind="replica_stuck", group="vshard-0"}', values: 1x12 stale}
      - {series: 'ordain_problem{job="db", instance="a", kind="no_leader", group="vshard-0"}', values: 1x12 stale}
      - {series: 'ordain_storage_failed{job="db", instance="a"}', values: 1x12 0x27}
      - {series: 'ordain_disk_full{job="db", instance="a"}', values: 1x12 0x27}
      - {series: 'ordain_replica_diverged{job="db", instance="a", vshard="0"}', values: 1x12 0x27}
      - {series: 'ordain_raft_has_leader{job="db", instance="a", vshard="0"}', values: 0x12 1x27}
    promql_expr_test:
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="OrdainStorageFailed"}', value: 1}
          - {labels: '{alertname="OrdainNotMember"}', value: 1}
          - {labels: '{alertname="OrdainReplicaFailed"}', value: 1}
          - {labels: '{alertname="OrdainReplicasDiverged"}', value: 1}
          - {labels: '{alertname="OrdainDiskFull"}', value: 1}
          - {labels: '{alertname="OrdainShortage"}', value: 1}
          - {labels: '{alertname="OrdainDiskStalled"}', value: 1}
          - {labels: '{alertname="OrdainReplicaStuck"}', value: 1}
          - {labels: '{alertname="OrdainNoLeader"}', value: 1}
      - expr: *firing
        eval_time: 9m
        exp_samples: []
    alert_rule_test:
      - alertname: OrdainReplicaFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: db, instance: a, kind: replica_failed, group: vshard-0, file: 7.sst, severity: critical}
            exp_annotations:
              summary: The replica of vshard-0 on a has stopped, at the file 7.sst.
              next: Run `ordain status` on it for the cause. Replace the node's disk, or restore a backup if it has no peers.
      - alertname: OrdainNoLeader
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: db, instance: a, kind: no_leader, group: vshard-0, severity: critical}
            exp_annotations:
              summary: a reaches no leader of vshard-0.
              next: Run `ordain status` to see which nodes are down, and bring back a majority.

  - name: a node without the metric of problems
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 1x40}
      - {series: 'ordain_storage_failed{job="db", instance="a"}', values: 1x12 0x27}
      - {series: 'ordain_disk_full{job="db", instance="a"}', values: 1x12 0x27}
      - {series: 'ordain_replica_diverged{job="db", instance="a", vshard="0"}', values: 1x12 0x27}
      - {series: 'ordain_raft_has_leader{job="db", instance="a", vshard="0"}', values: 0x12 1x27}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="OrdainStorageFailed"}', value: 1}
          - {labels: '{alertname="OrdainDiskFull"}', value: 1}
          - {labels: '{alertname="OrdainReplicasDiverged"}', value: 1}
          - {labels: '{alertname="OrdainNoLeader"}', value: 1}

  - name: a disk stalls again and again, and a shortage passes
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 1x40}
      - {series: 'ordain_problem{job="db", instance="a", kind="disk_stalled"}', values: 1 stale 1 stale 1 stale 1}
      - {series: 'ordain_problem{job="db", instance="a", kind="shortage"}', values: 1 stale}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="OrdainDiskStalled"}', value: 1}

  - name: a circuit stays open, and so retries nothing
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 1x40}
      - {series: 'ordain_dependent_circuit_state{job="db", instance="a", class="2b03"}', values: 2 2 1 2 2 2 1 2x33}
      - {series: 'ordain_dependent_retries_total{job="db", instance="a", class="2b03"}', values: 19x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="OrdainCircuitOpen"}', value: 1}
      - expr: *firing
        eval_time: 19m
        exp_samples:
          - {labels: '{alertname="OrdainCircuitOpen"}', value: 1}

  - name: a circuit opens once, and its class is not used again
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 1x40}
      - {series: 'ordain_dependent_circuit_state{job="db", instance="a", class="2b03"}', values: 2 1x39}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: []
      - expr: *firing
        eval_time: 15m
        exp_samples: []

  - name: a node under strain
    interval: 30s
    input_series:
      - {series: 'ordain_serving{job="db", instance="a"}', values: 1x40}
      - {series: 'ordain_raft_term{job="db", instance="a", vshard="0"}', values: 1+1x40}
      - {series: 'ordain_raft_applied_index{job="db", instance="a", vshard="0"}', values: 200000x40}
      - {series: 'ordain_raft_applied_index{job="db", instance="b", vshard="0"}', values: 7x40}
      - {series: 'ordain_admissions_total{job="db", instance="a", outcome="inbox_full"}', values: 0+5x40}
      - {series: 'ordain_epoch_duration_seconds_bucket{job="db", instance="a", le="0.1"}', values: 0x40}
      - {series: 'ordain_epoch_duration_seconds_bucket{job="db", instance="a", le="1"}', values: 0+9x40}
      - {series: 'ordain_epoch_duration_seconds_bucket{job="db", instance="a", le="+Inf"}', values: 0+9x40}
      - {series: 'ordain_oldest_hold_seconds{job="db", instance="a"}', values: 600+30x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="OrdainFrequentElections"}', value: 1}
          - {labels: '{alertname="OrdainReplicaLags"}', value: 1}
          - {labels: '{alertname="OrdainOverloaded"}', value: 1}
          - {labels: '{alertname="OrdainSlowEpochs"}', value: 1}
          - {labels: '{alertname="OrdainHistoryHeld"}', value: 1}
