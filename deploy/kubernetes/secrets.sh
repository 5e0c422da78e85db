#!/bin/sh
# Makes a fleet's two Secrets in a folder, for `kubectl apply --kustomize FOLDER`. It needs twin and openssl.
# `twin users` and `twin trust` take that folder as their --data-dir. Run this again after either; it keeps what is there.
set -eu
umask 077
mkdir -p -- "${1:?give a folder, such as ~/fleet-secrets}/controller"
cd -- "$1"

if [ ! -e controller/password ]; then
  openssl rand -hex 16 >controller/new-password
  twin users remove controller --data-dir . >/dev/null 2>&1 || true
  twin users add controller --role operator --password-file controller/new-password --data-dir .
  mv controller/new-password controller/password
fi

if [ ! -e controller/certificate.pem ]; then
  openssl genrsa -out controller/private-key.pem 2048
  openssl req -new -x509 -key controller/private-key.pem -days 7300 -subj "/CN=Process Twin controller" \
    -addext subjectAltName=URI:urn:process-twin:controller -out controller/certificate.pem
fi
twin trust add controller/certificate.pem --data-dir .

# The names get no hash, so that a new user or certificate restarts no pod.
cat >kustomization.yaml <<END
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
generatorOptions:
  disableNameSuffixHash: true
secretGenerator:
  - name: process-twin-controller
    files: [controller/password, controller/certificate.pem, controller/private-key.pem]
  - name: process-twin-access
    files:
      - users.toml
$(printf '      - %s\n' pki/trusted/*)
END
