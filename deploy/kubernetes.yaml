# Build deploy/Dockerfile, push it, and name it in `image`. Then:
#   kubectl create secret generic spanloom \
#     --from-literal=clickhouse-url=https://USER:PASSWORD@HOST:8443/spanloom \
#     --from-literal=admin-key="$(openssl rand -hex 32)"
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: v1
kind: Service
metadata:
  name: spanloom
spec:
  selector:
    app: spanloom
  ports:
    - { name: http, port: 4318, targetPort: http }
    - { name: grpc, port: 4317, targetPort: grpc, appProtocol: kubernetes.io/h2c }
---
# A StatefulSet, because a pod's spool holds acknowledged spans and must come back with it.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: spanloom
spec:
  serviceName: spanloom
  replicas: 2
  selector:
    matchLabels:
      app: spanloom
  template:
    metadata:
      labels:
        app: spanloom
    spec:
      # Otherwise the service's name puts variables such as SPANLOOM_PORT into the pod.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: spanloom
          image: spanloom:0.1.0
          env:
            - name: SPANLOOM_DATA_DIR
              value: /data/spanloom
            - name: SPANLOOM_CLICKHOUSE_URL
              valueFrom:
                secretKeyRef: { name: spanloom, key: clickhouse-url }
            - name: SPANLOOM_ADMIN_KEY
              valueFrom:
                secretKeyRef: { name: spanloom, key: admin-key }
          ports:
            - { name: http, containerPort: 4318 }
            - { name: grpc, containerPort: 4317 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
          resources:
            requests: { cpu: 500m, memory: 768Mi }
            limits: { memory: 768Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 6Gi }
