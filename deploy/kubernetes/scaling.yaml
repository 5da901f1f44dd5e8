# Needs KEDA. On lag it asks for at most one worker a partition.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: streamcp
spec:
  scaleTargetRef: {name: streamcp}
  minReplicaCount: 2
  maxReplicaCount: 12 # The input's partitions.
  triggers:
    - type: kafka
      metadata:
        bootstrapServers: kafka:9092 # From KEDA's namespace: name yours, as in kafka.data:9092.
        consumerGroup: streamcp
        topic: sensors
        offsetResetPolicy: earliest
        lagThreshold: "100000" # For each worker. Above what it reads between two commits.
    # Workers that just keep up have no lag. On lag alone they would be removed, then added again.
    - type: cpu
      metricType: Utilization
      metadata: {value: "70"}
  advanced:
    horizontalPodAutoscalerConfig:
      # Each step moves partitions and restores their state, which itself adds lag for a while.
      behavior:
        scaleUp:
          stabilizationWindowSeconds: 120
          policies: [{type: Percent, value: 100, periodSeconds: 300}]
        scaleDown:
          stabilizationWindowSeconds: 900
          policies: [{type: Pods, value: 1, periodSeconds: 300}]
