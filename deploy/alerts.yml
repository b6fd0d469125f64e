# Alert rules for Prometheus. docs/metrics.md explains the metrics, and
# `promtool test rules alerts_test.yml` tests the rules.
# In each, `summary` gives the cause and `next` the next step.
groups:
  - name: ordain-nodes
    rules:
      # A target is taken for a node if its job is called ordain, or if it has
      # been one within a day.
      - alert: OrdainNodeDown
        expr: up{job="ordain"} == 0 or (up == 0 and on (job, instance) last_over_time(ordain_serving[1d]))
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus: it has died, hangs or is cut off."
          next: Read the end of its log, and start it again.
      - alert: OrdainPeerDown
        expr: count by (job, peer) (ordain_peer_up == 0)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Node {{ $labels.peer }} is not heard by {{ $value }} of its peers: it has died or is cut off."
          next: Start it again, or repair the network. If it is lost, replace it with `ordain cluster add`.
      - alert: OrdainAbsent
        expr: absent(ordain_serving)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No node reports any metrics.
          next: Start the nodes with --metrics, and check the targets of Prometheus.
      - alert: OrdainSlowStart
        expr: ordain_starting == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is still opening its database."
          next: Read its log for a disk that hangs or a procedure that does not return.
      - alert: OrdainNotServing
        expr: ordain_serving == 0 unless on (job, instance) ordain_problem
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} runs, but does not serve."
          next: Run `ordain status` on it for the cause.

  # One rule for each kind of ordain_problem. The term after `or` is for a node
  # whose version lacks that metric.
  - name: ordain-problems
    rules:
      - alert: OrdainStorageFailed
        expr: ordain_problem{kind="storage_failed"} == 1 or on (job, instance) ordain_storage_failed == 1
        labels: {severity: critical}
        annotations:
          summary: "A write or sync has failed on {{ $labels.instance }}, which takes no more writes."
          next: Its log names the file. Repair or replace the disk, and restart the node.
      - alert: OrdainNotMember
        expr: ordain_problem{kind="not_member"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is empty, or was removed from its cluster."
          next: Run `ordain cluster init` or `ordain cluster add`, or stop the node.
      - alert: OrdainReplicaFailed
        expr: ordain_problem{kind="replica_failed"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The replica of {{ $labels.group }} on {{ $labels.instance }} has stopped{{ with $labels.file }}, at the file {{ . }}{{ end }}."
          next: Run `ordain status` on it for the cause. Replace the node's disk, or restore a backup if it has no peers.
      - alert: OrdainReplicasDiverged
        expr: ordain_problem{kind="diverged"} == 1 or on (job, instance) ordain_replica_diverged == 1
        labels: {severity: critical}
        annotations:
          summary: "The replicas of {{ or $labels.group $labels.vshard }} differ, as {{ $labels.instance }} sees them."
          next: Run `ordain cluster verify`, and suspect a procedure that is not deterministic.
      - alert: OrdainDiskFull
        expr: ordain_problem{kind="disk_full"} == 1 or on (job, instance) ordain_disk_full == 1
        labels: {severity: critical}
        annotations:
          summary: "The disk of {{ $labels.instance }} is full, so it takes only reads and deletes."
          next: Free space or grow the disk. Writes resume by themselves.
      # These two come and go, so they count as lasting across short gaps.
      - alert: OrdainShortage
        expr: max_over_time(ordain_problem{kind="shortage"}[1m]) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Storage on {{ $labels.instance }} waits for file descriptors, memory or threads."
          next: Run `ordain status` on it to learn which, and raise that limit. It goes on by itself.
      - alert: OrdainDiskStalled
        expr: max_over_time(ordain_problem{kind="disk_stalled"}[1m]) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The disk of {{ $labels.instance }} hangs, or is too slow to be of use."
          next: Check the device, the kernel's log, and whether the file system is frozen.
      - alert: OrdainReplicaStuck
        expr: ordain_problem{kind="replica_stuck"} == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The replica of {{ $labels.group }} on {{ $labels.instance }} does not get on, as in a procedure that never returns."
          next: Run `ordain status` on it for the call, and restart with a program in which that call returns.
      - alert: OrdainNoLeader
        expr: ordain_problem{kind="no_leader"} == 1 or on (job, instance) ordain_raft_has_leader == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} reaches no leader of {{ or $labels.group $labels.vshard }}."
          next: Run `ordain status` to see which nodes are down, and bring back a majority.

  - name: ordain-load
    rules:
      - alert: OrdainFrequentElections
        expr: changes(ordain_raft_term[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "vShard {{ $labels.vshard }} keeps changing its leader."
          next: Check the network, and the disks of its nodes.
      - alert: OrdainReplicaLags
        expr: max by (job, vshard) (ordain_raft_applied_index) - min by (job, vshard) (ordain_raft_applied_index) > 100000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A replica of vShard {{ $labels.vshard }} is far behind."
          next: Run `ordain status` to see which, and check that node's disk and network.
      - alert: OrdainOverloaded
        expr: rate(ordain_admissions_total{outcome=~"inbox_full|tenant_quota"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses transactions, since too many are under way."
          next: Send fewer at once, or raise its --memory.
      - alert: OrdainSlowEpochs
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(ordain_epoch_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Epochs on {{ $labels.instance }} take over 100 ms."
          next: Check its disk.
      - alert: OrdainHistoryHeld
        expr: ordain_oldest_hold_seconds > 900
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A scan or backup keeps {{ $labels.instance }} from dropping the old versions of {{ $value | humanizeDuration }}."
          next: Run `ordain status` on it to see the holder, and end that unless it is wanted.
      # A circuit is open (2) for 30 s, and then half-open (1) until the next attempt,
      # however late that comes. So one that stays open is one that opens again and again.
      - alert: OrdainCircuitOpen
        expr: max_over_time(ordain_dependent_circuit_state[2m]) == 2
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses dependent transactions of class {{ $labels.class }}: their keys change faster than they can be predicted."
          next: Find the transaction with `ordain txn --explain`. Name its keys outright, or change what decides them less often.
