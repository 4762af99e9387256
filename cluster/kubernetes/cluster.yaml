# A cluster for the Dask operator. Push the image of cluster/docker/Dockerfile, put its name in
# both `image` lines, and provide a ReadWriteMany claim named bp-dask-data. Then:
#
#   kubectl apply -f cluster/kubernetes/cluster.yaml
#
# Pods in the same namespace reach it at tcp://bp-dask-scheduler:8786.
#
# There is no TLS here: the policy is what keeps other namespaces out, so the network plug-in
# must enforce NetworkPolicy.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bp-dask
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: bp-dask}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
        # The operator asks the scheduler how many workers it wants.
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: bp-dask
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: registry.example.com/bp-dask:0.1.0
          args: [dask, scheduler]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: bp-dask, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 2
    spec:
      securityContext: {fsGroup: 1000}
      containers:
        - name: worker
          image: registry.example.com/bp-dask:0.1.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GiB]
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          # S3 keys, if any.
          envFrom:
            - secretRef: {name: bp-dask, optional: true}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: bp-dask-data}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: bp-dask
spec:
  cluster: bp-dask
  minimum: 1
  maximum: 20
