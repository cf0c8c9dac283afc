apiVersion: 1
providers:
  - name: fdrstream
    type: file
    options: { path: /etc/grafana/dashboards }
