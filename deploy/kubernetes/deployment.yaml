# All state is in Kafka, so a worker needs no volume and no stable name.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-risk
  labels:
    app.kubernetes.io/name: stream-risk
spec:
  replicas: 2
  # Each start and stop is a rebalance, so let one settle before the next.
  minReadySeconds: 15
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      app.kubernetes.io/name: stream-risk
  template:
    metadata:
      labels:
        app.kubernetes.io/name: stream-risk
    spec:
      # The links to our own service would set STREAM_RISK_PORT to tcp://ADDRESS:8642.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # A worker takes up to 25 s to stop when the broker is gone.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: stream-risk
      containers:
        - name: worker
          image: stream-risk:0.1.0
          args: [worker, --config, /etc/stream-risk/config/settings.toml]
          envFrom:
            - secretRef: {name: stream-risk}
          ports:
            - {name: http, containerPort: 8642}
          # Reading the tables shows no progress, so liveness waits for the first recovery.
          startupProbe:
            httpGet: {path: /ready, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          # Every worker is unready for a moment in a rebalance. That must not empty the service.
          readinessProbe:
            httpGet: {path: /ready, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 3
          # A worker that is stalled exits by itself after four minutes, and names the cause.
          # This waits longer, so that it ends only a process that cannot do even that.
          livenessProbe:
            httpGet: {path: /live, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 15
          # No CPU limit: a throttled worker misses heartbeats, and loses its books.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/stream-risk/config, readOnly: true}
            - {name: tls, mountPath: /etc/stream-risk/tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: stream-risk}
        - name: tls
          secret: {secretName: stream-risk-tls, defaultMode: 288} # 0440
        - name: tmp
          emptyDir: {sizeLimit: 64Mi}
