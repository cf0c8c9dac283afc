# promtool test rules deploy/prometheus/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a stream that moves between instances raises nothing
    interval: 1m
    input_series:
      - { series: 'up{job="fdrstream",instance="a"}', values: 1x29 0x30 }
      - { series: 'up{job="fdrstream",instance="b"}', values: 1x60 }
      - series: 'fdrstream_stream_last_discovery_timestamp_seconds{job="fdrstream",instance="a",stream="alerts/x"}'
        values: 60x29 stale
      - series: 'fdrstream_stream_last_discovery_timestamp_seconds{job="fdrstream",instance="b",stream="alerts/x"}'
        values: _x31 60x29
      - { series: 'fdrstream_stream_next_level{job="fdrstream",instance="a",stream="alerts/x"}', values: 0.001x29 stale }
      - { series: 'fdrstream_stream_next_level{job="fdrstream",instance="b",stream="alerts/x"}', values: _x31 0.001x29 }
      - { series: 'fdrstream_consumer_lag{job="fdrstream",instance="a"}', values: 5x29 stale }
      - { series: 'fdrstream_consumer_lag{job="fdrstream",instance="b"}', values: _x31 9000 5x28 }
      - { series: 'fdrstream_events_total{job="fdrstream",instance="b"}', values: 0+100x60 }
      - { series: 'fdrstream_failed_transactions_total{job="fdrstream",instance="b"}', values: 0x30 2x30 }
      - { series: 'fdrstream_dead_letters_total{job="fdrstream",instance="a",reason="too_deep"}', values: 7x29 stale }
      - { series: 'fdrstream_p_values_bucket{job="fdrstream",le="0.1"}', values: 0+30x60 }
      - { series: 'fdrstream_p_values_count{job="fdrstream"}', values: 0+100x60 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[50m])', eval_time: 60m, exp_samples: [] }

  - name: a first discovery fires although its series is new, holds through a move, and clears
    interval: 1m
    input_series:
      - series: 'fdrstream_stream_last_discovery_timestamp_seconds{job="fdrstream",instance="a",stream="alerts/x"}'
        values: _x20 1190 stale
      - series: 'fdrstream_stream_last_discovery_timestamp_seconds{job="fdrstream",instance="b",stream="alerts/x"}'
        values: _x22 1190x10
      - series: 'fdrstream_stream_last_discovery_timestamp_seconds{job="fdrstream",instance="a",stream="checkout"}'
        values: _x20 1190x10
    alert_rule_test:
      - alertname: FdrstreamDiscovery
        eval_time: 20m
        exp_alerts: &discovery
          - exp_labels: { severity: warning, job: fdrstream, stream: alerts/x }
            exp_annotations:
              summary: New discovery on alerts/x
              action: &open Open the link for its id, p-value and direction, or run fdrstream decisions --discoveries.
              link: http://localhost:9464/#stream=alerts%2Fx
      - { alertname: FdrstreamDiscovery, eval_time: 21m, exp_alerts: *discovery }
      - { alertname: FdrstreamDiscovery, eval_time: 23m, exp_alerts: *discovery }
      - { alertname: FdrstreamDiscovery, eval_time: 26m, exp_alerts: [] }

  - name: a discovery's link goes to the configured page, whatever the stream's name
    interval: 1m
    external_labels: { status_page: "https://fdr.example" }
    input_series:
      - { series: 'fdrstream_stream_last_discovery_timestamp_seconds{stream="alerts/a b&\"+#"}', values: 0x1 }
    alert_rule_test:
      - alertname: FdrstreamDiscovery
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, stream: 'alerts/a b&"+#' }
            exp_annotations:
              summary: 'New discovery on alerts/a b&"+#'
              action: *open
              link: https://fdr.example/#stream=alerts%2Fa+b%26%22%2B%23

  - name: each fault fires its alert
    interval: 1m
    input_series:
      - { series: 'up{job="fdrstream"}', values: 0x40 }
      - { series: 'fdrstream_consumer_lag{job="growing"}', values: 0+50x40 }
      - { series: 'fdrstream_consumer_lag{job="stalled"}', values: 3x40 }
      - { series: 'fdrstream_events_total{job="stalled"}', values: 9x40 }
      - { series: 'fdrstream_dead_letters_total{job="j",reason="invalid_field"}', values: 0x35 1x5 }
      - { series: 'fdrstream_failed_transactions_total{job="j"}', values: 0+1x40 }
      - { series: 'fdrstream_partition_stuck{job="j",topic="out",partition="2"}', values: 0x30 1x10 }
      - { series: 'fdrstream_stream_next_level{job="j",stream="old"}', values: 0.00000001x40 }
      - { series: 'fdrstream_limit_used_ratio{job="j",limit="max_open_hypotheses"}', values: 0+0.021x40 }
      - { series: 'fdrstream_limit_used_ratio{job="j",limit="max_streams"}', values: 0.79x40 }
      - { series: 'fdrstream_p_values_bucket{job="j",le="0.1"}', values: 0+10x40 }
      - { series: 'fdrstream_p_values_count{job="j"}', values: 0+10x40 }
    promql_expr_test:
      - expr: 'count by (alertname) (ALERTS{alertstate="firing"})'
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="FdrstreamDown"}', value: 1 }
          - { labels: '{alertname="FdrstreamLagGrowing"}', value: 2 }
          - { labels: '{alertname="FdrstreamDeadLetters"}', value: 1 }
          - { labels: '{alertname="FdrstreamTransactionsFailing"}', value: 1 }
          - { labels: '{alertname="FdrstreamPartitionStuck"}', value: 1 }
          - { labels: '{alertname="FdrstreamLevelNearZero"}', value: 1 }
          - { labels: '{alertname="FdrstreamNearLimit"}', value: 1 }
          - { labels: '{alertname="FdrstreamWinnersOnly"}', value: 1 }

  - name: a container that cannot reach Kafka and restarts every 10 s, scraped now and then
    interval: 15s
    input_series:
      - { series: 'up{job="fdrstream",instance="a"}', values: 1x3 0 1 1 0 0 1 0 1 1 0 0 0 1 0 1 }
      - series: 'fdrstream_ready{job="fdrstream",instance="a"}'
        values: 1x3 stale 0 0 stale _ 0 stale 0 0 stale _ _ 0 stale 0
    promql_expr_test:
      - expr: &firing 'count by (alertname, instance) (ALERTS{alertstate="firing"})'
        eval_time: 4m
        exp_samples: [{ labels: '{alertname="FdrstreamNotReady",instance="a"}', value: 1 }]

  - name: one of two pods backs off between restarts, and the alert holds until it is deleted
    interval: 1m
    input_series:
      - { series: 'up{job="fdrstream",instance="a"}', values: 1 0x4 1 0x4 1 stale }
      - { series: 'fdrstream_ready{job="fdrstream",instance="a"}', values: 0 stale _x4 0 stale _x4 0 stale }
      - { series: 'up{job="fdrstream",instance="b"}', values: 1x20 }
      - { series: 'fdrstream_ready{job="fdrstream",instance="b"}', values: 1x20 }
    promql_expr_test:
      - expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])'
        eval_time: 20m
        exp_samples:
          - labels: '{alertname="FdrstreamNotReady",alertstate="firing",severity="critical",job="fdrstream",instance="a"}'
            value: 11

  - name: a process that is ready at every scrape, and killed for memory between them
    interval: 1m
    input_series:
      - { series: 'up{job="fdrstream",instance="a"}', values: 1x30 }
      - { series: 'fdrstream_ready{job="fdrstream",instance="a"}', values: 1x30 }
      - { series: 'process_start_time_seconds{job="fdrstream",instance="a"}', values: 0+55x5 275x25 }
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: [{ labels: '{alertname="FdrstreamRestarting",instance="a"}', value: 1 }]
      - { expr: *firing, eval_time: 16m, exp_samples: [] }

  - name: a rolling upgrade, a restore and a failed scrape raise nothing
    interval: 1m
    input_series:
      - { series: 'up{job="fdrstream",instance="old"}', values: 1x30 stale }
      - { series: 'up{job="fdrstream",instance="a"}', values: 1x24 0 1x14 stale }
      - { series: 'fdrstream_ready{job="fdrstream",instance="a"}', values: 1x24 stale 1x13 0 stale }
      - { series: 'fdrstream_dead_letters_total{job="fdrstream",instance="a"}', values: 7x24 stale 7x14 stale }
      - { series: 'fdrstream_failed_transactions_total{job="fdrstream",instance="a"}', values: 9x24 stale 9x14 stale }
      - { series: 'up{job="fdrstream",instance="b"}', values: _x30 1x30 }
      - { series: 'fdrstream_ready{job="fdrstream",instance="b"}', values: _x30 0 0 1x28 }
      - { series: 'fdrstream_dead_letters_total{job="fdrstream",instance="b"}', values: _x30 0x30 }
      - { series: 'fdrstream_failed_transactions_total{job="fdrstream",instance="b"}', values: _x30 1x30 }
      # A first round, which opens every stream, and then more rounds.
      - { series: 'fdrstream_streams_opened_total{job="fdrstream",instance="b"}', values: _x30 500x30 }
      - { series: 'fdrstream_tests_total{job="fdrstream",instance="b"}', values: _x30 500+100x30 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[49m])', eval_time: 60m, exp_samples: [] }

  - name: what was counted before a first scrape fires, and clears
    interval: 1m
    input_series:
      - { series: 'up{job="fdrstream"}', values: 1x60 }
      - { series: 'fdrstream_dead_letters_total{job="new",instance="a"}', values: _x20 3x40 }
      - { series: 'fdrstream_dead_letters_total{job="gone",instance="a"}', values: _x20 3 stale }
      - { series: 'fdrstream_failed_transactions_total{job="new",instance="a"}', values: _x20 8x40 }
      # The same address and the same counts, from another process.
      - { series: 'process_start_time_seconds{job="again",instance="a"}', values: 0x19 1190x40 }
      - { series: 'fdrstream_dead_letters_total{job="again",instance="a"}', values: 3x60 }
      - { series: 'fdrstream_failed_transactions_total{job="again",instance="a"}', values: 8x60 }
      # Failures, and then a restart.
      - { series: 'process_start_time_seconds{job="reset",instance="a"}', values: 0x20 1250x39 }
      - { series: 'fdrstream_failed_transactions_total{job="reset",instance="a"}', values: 0x19 8 1x39 }
      - { series: 'fdrstream_p_values_bucket{job="new",le="0.1"}', values: _x20 40x40 }
      - { series: 'fdrstream_p_values_count{job="new"}', values: _x20 40x40 }
      - { series: 'fdrstream_streams_opened_total{job="new"}', values: _x20 300x40 }
      - { series: 'fdrstream_tests_total{job="new"}', values: _x20 310x40 }
    promql_expr_test:
      - expr: &jobs 'count by (alertname, job) (ALERTS{alertstate="firing"})'
        eval_time: 22m
        exp_samples:
          - { labels: '{alertname="FdrstreamDeadLetters",job="new"}', value: 1 }
          - { labels: '{alertname="FdrstreamDeadLetters",job="gone"}', value: 1 }
          - { labels: '{alertname="FdrstreamDeadLetters",job="again"}', value: 1 }
          - { labels: '{alertname="FdrstreamTransactionsFailing",job="new"}', value: 1 }
          - { labels: '{alertname="FdrstreamTransactionsFailing",job="again"}', value: 1 }
          - { labels: '{alertname="FdrstreamTransactionsFailing",job="reset"}', value: 1 }
      - expr: *jobs
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="FdrstreamWinnersOnly",job="new"}', value: 1 }
          - { labels: '{alertname="FdrstreamStreamPerTest",job="new"}', value: 1 }
