# Untested: this has never been applied to a cluster. Set `image` to your build of the Dockerfile.
apiVersion: v1
kind: ConfigMap
metadata:
  name: gateway
data:
  gateway.toml: |
    listen = "0.0.0.0:8080"
    admin = "0.0.0.0:9090"
    workers = 1
    limits = { connections = 4096 }
    shutdown = { grace = "5s", drain_limit = "30s" }

    [[route]]
    prefix = "/users"
    upstream = "http://users:3001"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
spec:
  replicas: 2
  selector:
    matchLabels: { app: gateway }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels: { app: gateway }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
    spec:
      # Longer than `drain_limit`.
      terminationGracePeriodSeconds: 35
      automountServiceAccountToken: false
      containers:
        - name: gateway
          image: gateway:0.1.0
          ports:
            - { name: http, containerPort: 8080 }
            - { name: admin, containerPort: 9090 }
          # The variables that `jwt.secret_env` and `redis.url_env` name.
          envFrom:
            - secretRef: { name: gateway, optional: true }
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
            failureThreshold: 2
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { cpu: "1", memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: config, mountPath: /etc/gateway, readOnly: true }
      volumes:
        - name: config
          configMap: { name: gateway }
---
apiVersion: v1
kind: Service
metadata:
  name: gateway
spec:
  selector: { app: gateway }
  ports:
    - { name: http, port: 80, targetPort: http }
