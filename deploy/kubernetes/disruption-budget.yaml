apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fdrstream
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: fdrstream }
