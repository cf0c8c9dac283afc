apiVersion: apps/v1
kind: Deployment
metadata:
  name: fdrstream
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: fdrstream }
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  template:
    metadata:
      labels: { app.kubernetes.io/name: fdrstream }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      # The service gives its own shutdown 20 s at most.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: fdrstream }
      containers:
        - name: fdrstream
          image: fdrstream:0.1.0
          args: [serve, --config, /etc/fdrstream/fdrstream.toml]
          env:
            - { name: FDRSTREAM_KAFKA__BOOTSTRAP_SERVERS, value: "kafka:9092" }
          envFrom:
            - secretRef: { name: fdrstream-login, optional: true }
          ports:
            - { name: http, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 15
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 1536Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/fdrstream, readOnly: true }
            - { name: tls, mountPath: /etc/fdrstream-tls, readOnly: true }
            - { name: tmp, mountPath: /tmp } # large HTTP responses are buffered here
      volumes:
        - name: config
          configMap: { name: fdrstream }
        - name: tls
          secret: { secretName: fdrstream-tls, optional: true }
        - name: tmp
          emptyDir: { sizeLimit: 256Mi }
