# The least rights with which windshed works in one namespace. As its administrator:
#
#   kubectl apply --namespace NAMESPACE -f role.yaml
#   kubectl create rolebinding windshed-USER --namespace NAMESPACE --role windshed --user USER
#
# Whoever may create a DaskCluster can run any pod there, and so read the namespace's Secrets.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: windshed
rules:
  # For `--cluster kubernetes`.
  - {apiGroups: [kubernetes.dask.org], resources: [daskclusters], verbs: [get, create, delete]}
  - {apiGroups: [kubernetes.dask.org], resources: [daskworkergroups], verbs: [patch, delete]}
  - {apiGroups: [kubernetes.dask.org], resources: [daskautoscalers], verbs: [create, patch, delete]}
  - {apiGroups: [""], resources: [pods], verbs: [list]}
  - {apiGroups: [""], resources: [services], verbs: [get]}
  - {apiGroups: [""], resources: [secrets], verbs: [create]}  # for the cluster's TLS keys
  # From outside the cluster. Kubernetes asks for `create` from 1.35 on.
  - {apiGroups: [""], resources: [pods/portforward], verbs: [get, create]}

  # For `kubectl apply`, `get`, `logs` and `delete` with the manifests beside this one.
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters]
    verbs: [list, watch, patch]
  - {apiGroups: [kubernetes.dask.org], resources: [daskautoscalers], verbs: [get, list, watch]}
  - {apiGroups: [kubernetes.dask.org], resources: [daskjobs], verbs: [get, create, delete]}
  - {apiGroups: [""], resources: [pods, pods/log], verbs: [get]}
---
# For a client that runs in a pod, or with a token from `kubectl create token windshed`.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: windshed
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: windshed
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: windshed}
subjects:
  - {kind: ServiceAccount, name: windshed}
