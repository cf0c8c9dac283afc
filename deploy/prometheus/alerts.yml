# Rules on streams drop the instance label and look back over a few minutes, so that a stream
# moving between instances neither raises nor clears an alert.
#
# `increase` misses whatever a process counted before its first scrape. So rules on counters take
# the whole value of a series that is new, and of one whose process started within the window.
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
          action: Open the link for its id, p-value and direction, or run fdrstream decisions --discoveries.
          # Set the external label status_page to where people reach any instance's status page.
          link: '{{ or $externalLabels.status_page "http://localhost:9464" }}/#stream={{ $labels.stream | urlquery }}'

      - alert: FdrstreamDown
        expr: absent(up{job="fdrstream"} == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No instance of fdrstream is answering
          action: Read the last log line, and restart before the input topic's retention runs out.

      - alert: FdrstreamNotReady
        # The last answer stands through failed scrapes, for as long as the target exists.
        expr: |
          last_over_time(fdrstream_ready[10m]) == 0
            and on (job, instance) up
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is not deciding tests"
          action: Its /readyz and its log say why. Mend that before the input's retention runs out.

      - alert: FdrstreamRestarting
        expr: |
          changes(process_start_time_seconds{job="fdrstream"}[30m]) >= 3
            and time() - last_over_time(process_start_time_seconds[10m]) < 600
            and on (job, instance) up
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"
          action: Read the last line of the previous log. If it gives no reason, check the memory limit.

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
        expr: |
          sum by (job, reason) (
            max_over_time(fdrstream_dead_letters_total[10m]) > 0
              unless last_over_time(fdrstream_dead_letters_total[1h] offset 10m)
            or
            increase(fdrstream_dead_letters_total[10m]) > 0
            or
            fdrstream_dead_letters_total > 0
              and on (job, instance) time() - process_start_time_seconds < 600
          )
        labels: { severity: warning }
        annotations:
          summary: "Records were not tested: {{ $labels.reason }}"
          action: Run fdrstream dead-letters for the details, mend the producer, and publish again.

      - alert: FdrstreamTransactionsFailing
        # A rebalance can cost one or two. The first clause keeps those from before a restart.
        expr: |
          sum by (job) (
            increase(fdrstream_failed_transactions_total[10m])
              > fdrstream_failed_transactions_total
            or
            max_over_time(fdrstream_failed_transactions_total[10m])
              unless last_over_time(fdrstream_failed_transactions_total[1h] offset 10m)
            or
            fdrstream_failed_transactions_total
              and on (job, instance) time() - process_start_time_seconds < 600
            or
            increase(fdrstream_failed_transactions_total[10m])
          ) > 5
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
          action: Run fdrstream repair, which finds the hanging transaction and says how to end it.

      - alert: FdrstreamLevelNearZero
        expr: max by (job, stream) (max_over_time(fdrstream_stream_next_level[5m])) < 1e-7
        for: 30m
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.stream }} can hardly make another discovery"
          action: Start a new stream, with a new budget. For monitoring, give it lord_decay.

      - alert: FdrstreamNearLimit
        expr: max by (job, limit) (max_over_time(fdrstream_limit_used_ratio[5m])) >= 0.8
        labels: { severity: warning }
        annotations:
          summary: "A home has used {{ $value | humanizePercentage }} of limits.{{ $labels.limit }}"
          action: At the limit, new ones are dead letters. Close hypotheses, retire streams, or raise it.

      - alert: FdrstreamStreamPerTest
        expr: |
          (
            sum by (job) (
              max_over_time(fdrstream_streams_opened_total[1h])
                unless last_over_time(fdrstream_streams_opened_total[1h] offset 1h)
              or increase(fdrstream_streams_opened_total[1h])
            ) >= 50
          ) / (
            sum by (job) (
              max_over_time(fdrstream_tests_total[1h])
                unless last_over_time(fdrstream_tests_total[1h] offset 1h)
              or increase(fdrstream_tests_total[1h])
            )
          ) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Most tests open a stream of their own, so nothing corrects across them
          action: Give tests that belong together one stream field. Without it, the key names the stream.

      - alert: FdrstreamWinnersOnly
        expr: |
          (
            sum by (job) (
              max_over_time(fdrstream_p_values_bucket{le="0.1"}[6h])
                unless last_over_time(fdrstream_p_values_bucket{le="0.1"}[1h] offset 6h)
              or increase(fdrstream_p_values_bucket{le="0.1"}[6h])
            )
          ) / (
            sum by (job) (
              max_over_time(fdrstream_p_values_count[6h])
                unless last_over_time(fdrstream_p_values_count[1h] offset 6h)
              or increase(fdrstream_p_values_count[6h])
            ) >= 30
          ) > 0.9
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 90% of p-values are at most 0.1
          action: Check that producers publish every test. Filtering by result voids the guarantee.
