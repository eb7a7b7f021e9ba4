# Values for Dask's daskhub chart: JupyterHub with Dask Gateway. Set the image, and add your own
# login and HTTPS settings under `jupyterhub`.
jupyterhub:
  hub:
    config:
      KubeSpawner:
        extra_container_config: &credentials
          envFrom:
            - secretRef: {name: windshed-buckets, optional: true}
    # The chart's own policies can cut the hub, its proxy and the notebooks off from the gateway.
    networkPolicy: &to-gateway
      egress:
        - &gateway
          to:
            - podSelector:
                matchLabels:
                  app.kubernetes.io/name: dask-gateway
                  app.kubernetes.io/component: traefik
  proxy:
    chp:
      networkPolicy: *to-gateway
  singleuser:
    # Built with --build-arg EXTRAS=hub. Notebooks, schedulers and workers must all run this one.
    image: &image
      name: registry.example/windshed
      tag: 0.2.0
    cmd: jupyterhub-singleuser
    memory: {guarantee: 2G, limit: 4G}
    storage:
      homeMountPath: /home/windshed
    extraFiles:
      dask:
        mountPath: /etc/dask/hub.yaml
        data:
          distributed:
            dashboard:
              link: "{JUPYTERHUB_SERVICE_PREFIX}proxy/{port}/status"  # of a local cluster
    networkPolicy:
      egress:
        - *gateway
        # The chart keeps notebooks from all private addresses, and so from an S3 server on the
        # premises, in the cluster or behind a VPC endpoint. Narrow this to yours.
        - ports: [{port: 443}, {port: 7480}, {port: 8333}, {port: 9000}]  # Ceph, SeaweedFS, MinIO
          to:
            - ipBlock: {cidr: 10.0.0.0/8}
            - ipBlock: {cidr: 172.16.0.0/12}
            - ipBlock: {cidr: 192.168.0.0/16}
            - namespaceSelector: {}  # some network plugins match no pod by its address

dask-gateway:
  gateway:
    backend:
      image: *image
      scheduler:
        extraContainerConfig: *credentials
      worker:
        extraContainerConfig: *credentials
    extraConfig:
      windshed: |
        from dask_gateway_server.options import Float, Integer, Options

        # The gateway's defaults, dask-scheduler and dask-worker, no longer exist.
        c.ClusterConfig.scheduler_cmd = ["dask", "scheduler"]
        c.ClusterConfig.worker_cmd = ["dask", "worker"]
        # A kernel that is killed cannot stop its cluster.
        c.ClusterConfig.idle_timeout = 1800
        c.ClusterConfig.cluster_max_workers = 100

        def worker_size(options):
            memory = int(options.worker_memory * 2**30)
            return {"worker_cores": options.worker_cores, "worker_memory": memory}

        c.Backend.cluster_options = Options(
            Integer("worker_cores", 1, min=1, max=8, label="Cores of a worker"),
            Float("worker_memory", 4, min=1, max=32, label="Memory of a worker (GiB)"),
            handler=worker_size,
        )
