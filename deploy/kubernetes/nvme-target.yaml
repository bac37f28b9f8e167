# A fleet of three drives, each with its own volume and NQN, and one discovery address that lists them all:
#   nvme connect-all -t tcp -a CLUSTER_IP_OF_nvme-discovery -s 4420
# Each pod has a Service of its own, so that a host can reconnect to the same address after the pod is replaced.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: drive
spec:
  serviceName: drives
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: nvme-target }
  template:
    metadata:
      labels: { app: nvme-target }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 1654
        fsGroup: 1654
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: nvme-target
          image: nvme-target:0.1.0 # Build the Dockerfile, push it, and name your copy here.
          env:
            - name: POD
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: NVME_TARGET_NQN
              value: nqn.2026-12.test.nvme-target:$(NAMESPACE).$(POD)
            - name: NVME_TARGET_ADVERTISE
              value: $(POD).$(NAMESPACE).svc:4420
            - name: NVME_TARGET_CAPACITY
              value: 960GB
            - name: NVME_TARGET_LOG_FORMAT
              value: json
          ports:
            - { name: nvme, containerPort: 4420 }
          startupProbe:
            exec: { command: [nvme-target, health] }
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            exec: { command: [nvme-target, health] }
            timeoutSeconds: 5
          livenessProbe:
            exec: { command: [nvme-target, health] }
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: { cpu: 100m, memory: 256Mi }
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
        # The drive is sparse: the volume must hold what is written, not the capacity.
        resources: { requests: { storage: 20Gi } }
---
apiVersion: v1
kind: Service
metadata: { name: drives }
spec:
  clusterIP: None
  selector: { app: nvme-target }
  ports: [{ name: nvme, port: 4420 }]
---
apiVersion: v1
kind: Service
metadata: { name: drive-0 }
spec:
  selector: { statefulset.kubernetes.io/pod-name: drive-0 }
  ports: [{ name: nvme, port: 4420 }]
---
apiVersion: v1
kind: Service
metadata: { name: drive-1 }
spec:
  selector: { statefulset.kubernetes.io/pod-name: drive-1 }
  ports: [{ name: nvme, port: 4420 }]
---
apiVersion: v1
kind: Service
metadata: { name: drive-2 }
spec:
  selector: { statefulset.kubernetes.io/pod-name: drive-2 }
  ports: [{ name: nvme, port: 4420 }]
---
# A daemon with no drive, whose discovery log refers hosts to each pod.
apiVersion: v1
kind: ConfigMap
metadata: { name: nvme-discovery }
data:
  config.json: '{ "drives": [] }'
---
apiVersion: apps/v1
kind: Deployment
metadata: { name: nvme-discovery }
spec:
  selector:
    matchLabels: { app: nvme-discovery }
  template:
    metadata:
      labels: { app: nvme-discovery }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1654
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: nvme-target
          image: nvme-target:0.1.0
          env:
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: NVME_TARGET_CONFIG
              value: /config/config.json
            - name: NVME_TARGET_REFERRAL
              value: drive-0.$(NAMESPACE).svc,drive-1.$(NAMESPACE).svc,drive-2.$(NAMESPACE).svc
          ports:
            - { name: nvme, containerPort: 4420 }
          readinessProbe:
            exec: { command: [nvme-target, health] }
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /config }
            - { name: data, mountPath: /data }
      volumes:
        - { name: config, configMap: { name: nvme-discovery } }
        - { name: data, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata: { name: nvme-discovery }
spec:
  selector: { app: nvme-discovery }
  ports: [{ name: nvme, port: 4420 }]
