# Needs the Prometheus Operator. It scrapes the workers as job="streamcp".
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: streamcp
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {app.kubernetes.io/name: streamcp}
  podMetricsEndpoints:
    - {port: metrics, path: /metrics, interval: 15s}
