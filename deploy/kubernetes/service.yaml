apiVersion: v1
kind: Service
metadata:
  name: fdrstream
spec:
  # Headless, because each pod has its own streams and must be scraped by itself.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: fdrstream }
  ports:
    - { name: http, port: 9464, targetPort: http }
