apiVersion: v2
name: sysrisk
description: A Dask or Ray cluster, and storage, for jobs sent with `sysrisk submit`
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.29.0-0"
