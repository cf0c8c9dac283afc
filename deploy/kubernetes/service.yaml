apiVersion: v1
kind: Service
metadata:
  name: fdrstream
spec:
  # Headless, because each pod must be scraped by itself. Any one of them shows the whole group.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: fdrstream }
  ports:
    - { name: http, port: 9464, targetPort: http }
