# A cluster that stays up between runs. `--cluster kubernetes` makes its own from this file too.
# Set the image, then: kubectl apply -f cluster.yaml
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: windshed
spec:
  idleTimeout: 3600  # seconds, after which the operator deletes a forgotten cluster
  scheduler:
    spec:
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: {type: RuntimeDefault}
      volumes: &volumes
        - {name: tmp, emptyDir: {}}
      containers:
        - name: scheduler
          image: &image registry.example/windshed:0.2.0
          args: [dask, scheduler, --host, 0.0.0.0]
          env:
            - &home {name: HOME, value: /tmp}  # for the caches of numba and matplotlib
            - {name: DASK_DISTRIBUTED__SCHEDULER__WORKER_SATURATION, value: "1.0"}
            # The operator needs the last route to retire workers without losing their data.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: >-
                ["distributed.http.scheduler.prometheus", "distributed.http.scheduler.info",
                "distributed.http.scheduler.json", "distributed.http.health",
                "distributed.http.statics", "distributed.http.scheduler.api"]
          envFrom: &credentials
            - secretRef: {name: windshed-buckets, optional: true}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
          ports:
            - {name: tcp-comm, containerPort: 8786}
            - {name: http-dashboard, containerPort: 8787}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            periodSeconds: 2
            timeoutSeconds: 300  # it does not answer while it takes in a large graph
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: tmp, mountPath: /tmp}
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: windshed, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 2
    spec:
      securityContext: *pod-security
      volumes: *volumes
      containers:
        - name: worker
          image: *image
          # One process a pod: the operator retires a pod by its worker's name.
          args:
            - dask
            - worker
            - --nworkers=1
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=$(POD_CORES)
            - --memory-limit=$(POD_MEMORY)
          env:
            - *home
            # A limit with no request counts as the request. With neither, Dask takes the node.
            - {name: POD_CORES, valueFrom: {resourceFieldRef: {resource: requests.cpu}}}
            - {name: POD_MEMORY, valueFrom: {resourceFieldRef: {resource: requests.memory}}}
          envFrom: *credentials
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext: *container-security
          volumeMounts: *mounts
