#!/usr/bin/env bash
# Make a private authority, a certificate that it signs, and Dask settings that require them.
#
#   cluster/tls/make-certs.sh FOLDER
#   export DASK_CONFIG=FOLDER/dask.yaml
#
# Whoever can read FOLDER/cluster.key can run code on the cluster.
set -euo pipefail
umask 077

mkdir -p -- "${1:?usage: make-certs.sh FOLDER}"
cd -- "$1"
if [[ -e dask.yaml ]]; then
    echo "$PWD/dask.yaml exists. To make new certificates, delete it first." >&2
    exit 1
fi

# LibreSSL, which macOS has, would spell out the curve's parameters, and TLS takes only a name.
new_key=(-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -pkeyopt ec_param_enc:named_curve -nodes)
cat >openssl.cnf <<'END'
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[member]
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth, clientAuth
authorityKeyIdentifier = keyid
END
openssl req -config openssl.cnf -x509 -extensions authority "${new_key[@]}" -days 825 \
    -subj "/CN=bp-dask authority" -keyout ca.key -out ca.pem
openssl req -config openssl.cnf "${new_key[@]}" -subj "/CN=bp-dask cluster" -keyout cluster.key |
    openssl x509 -req -CA ca.pem -CAkey ca.key -set_serial 1 -days 825 \
        -extfile openssl.cnf -extensions member -out cluster.pem
# With the authority's key gone, nobody can sign a second certificate.
rm ca.key openssl.cnf

quote="'"
here=${PWD//$quote/$quote$quote}
cat >dask.yaml <<END
distributed:
  comm:
    default-scheme: tls
    require-encryption: true
    tls:
      ca-file: '$here/ca.pem'
      scheduler: {cert: '$here/cluster.pem', key: '$here/cluster.key'}
      worker: {cert: '$here/cluster.pem', key: '$here/cluster.key'}
      client: {cert: '$here/cluster.pem', key: '$here/cluster.key'}
END
printf 'export DASK_CONFIG=%q\n' "$PWD/dask.yaml"
