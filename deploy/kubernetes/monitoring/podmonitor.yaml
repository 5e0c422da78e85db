# The job of scrape.yml, for the Prometheus Operator. Apply it in the fleet's namespace.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: process-twin
spec:
  jobLabel: app.kubernetes.io/name # the alerts and the dashboard ask for job="process-twin"
  selector:
    matchLabels:
      app.kubernetes.io/name: process-twin
  podMetricsEndpoints:
    - port: server-metrics
      interval: 15s
      relabelings:
        - action: replace
          sourceLabels: [__meta_kubernetes_namespace, __meta_kubernetes_pod_name, __meta_kubernetes_pod_container_name]
          separator: /
          targetLabel: instance
    - port: control-metrics
      interval: 15s
      relabelings:
        - action: replace
          sourceLabels: [__meta_kubernetes_namespace, __meta_kubernetes_pod_name, __meta_kubernetes_pod_container_name]
          separator: /
          targetLabel: instance
