# One study on a cluster of its own, which the operator deletes when the run ends.
# Set the image, the study and the output, then: kubectl apply -f job.yaml
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: windshed-job  # the service's selector repeats it
spec:
  job:
    spec:
      restartPolicy: Never  # else bad input would be tried again for ever, with the cluster up
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 1000
        seccompProfile: {type: RuntimeDefault}
      volumes: &volumes
        - {name: tmp, emptyDir: {}}
      containers:
        - name: job
          image: &image registry.example/windshed:0.2.0
          args:
            - windshed
            - run
            - s3://my-bucket/inputs/study.yaml
            - --out=s3://my-bucket/result
            - --cluster=$(DASK_SCHEDULER_ADDRESS)
          env:
            - &home {name: HOME, value: /tmp}  # for the caches of numba and matplotlib
            # All pods start at once, and the scheduler's may have to wait for a node.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 600s}
          envFrom: &credentials
            - secretRef: {name: windshed-buckets, optional: true}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: tmp, mountPath: /tmp}
  cluster:
    spec:
      scheduler:
        spec:
          securityContext: *pod-security
          volumes: *volumes
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --host, 0.0.0.0]
              env:
                - *home
                # The operator needs the last route to retire workers without losing their data.
                - {name: DASK_DISTRIBUTED__SCHEDULER__WORKER_SATURATION, value: "1.0"}
                - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
                  value: >-
                    ["distributed.http.scheduler.prometheus", "distributed.http.scheduler.info",
                    "distributed.http.scheduler.json", "distributed.http.health",
                    "distributed.http.statics", "distributed.http.scheduler.api"]
              envFrom: *credentials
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
              securityContext: *container-security
              volumeMounts: *mounts
        service:
          type: ClusterIP
          selector: {dask.org/cluster-name: windshed-job, dask.org/component: scheduler}
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
      worker:
        replicas: 4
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
