# Rules on streams drop the instance label and look back over a few minutes, so that a stream
# moving between instances neither raises nor clears an alert.
groups:
  - name: fdrstream
    rules:
      - alert: FdrstreamDiscovery
        # By the stored time, not by a rise in the count, so that a first discovery fires too.
        expr: |
          time() - max by (job, stream) (
            max_over_time(fdrstream_stream_last_discovery_timestamp_seconds{stream=~"alerts/.*"}[5m])
          ) < 300
        labels: { severity: warning }
        annotations:
          summary: "New discovery on {{ $labels.stream }}"
          action: Look at the series behind this stream. Its decision has the id and the p-value.

      - alert: FdrstreamDown
        expr: absent(up{job="fdrstream"} == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No instance of fdrstream is answering
          action: Read the last log line, and restart before the input topic's retention runs out.

      - alert: FdrstreamLagGrowing
        expr: |
          sum by (job) (fdrstream_consumer_lag) > sum by (job) (fdrstream_consumer_lag offset 10m)
          or
          sum by (job) (fdrstream_consumer_lag) > 0
            and sum by (job) (rate(fdrstream_events_total[5m])) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Tests are waiting, and the backlog is not shrinking
          action: If CPU is busy, add instances. If not, read the log and look for open transactions.

      - alert: FdrstreamDeadLetters
        expr: sum by (job, reason) (increase(fdrstream_dead_letters_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Records were not tested: {{ $labels.reason }}"
          action: Read fdrstream.detail on the dead-letter topic, mend the producer, publish again.

      - alert: FdrstreamTransactionsFailing
        # A rebalance can cost one or two.
        expr: sum by (job) (increase(fdrstream_failed_transactions_total[10m])) > 5
        labels: { severity: warning }
        annotations:
          summary: Commits keep failing
          action: Nothing is lost. Read the log for the cause, and check the brokers' health.

      - alert: FdrstreamPartitionStuck
        expr: max by (job, topic, partition) (max_over_time(fdrstream_partition_stuck[1m])) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Consumers are stuck on {{ $labels.topic }} partition {{ $labels.partition }}"
          action: Abort the hanging transaction with the command in the log, then run fdrstream audit.

      - alert: FdrstreamLevelNearZero
        expr: max by (job, stream) (max_over_time(fdrstream_stream_next_level[5m])) < 1e-7
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.stream }} can hardly make another discovery"
          action: Start a new stream, with a new budget. For monitoring, give it lord_decay.

      - alert: FdrstreamWinnersOnly
        expr: |
          sum by (job) (increase(fdrstream_p_values_bucket{le="0.1"}[6h]))
            / (sum by (job) (increase(fdrstream_p_values_count[6h])) >= 30)
          > 0.9
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 90% of p-values are at most 0.1
          action: Check that producers publish every test. Filtering by result voids the guarantee.
