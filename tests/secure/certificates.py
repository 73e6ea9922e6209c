"""Certificates made for one test run, with the openssl command."""

import subprocess

_NEW_KEY = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")


class Authority:
    def __init__(self, folder, name):
        self._folder = folder
        self.certificate, self._key = self._make(name, "-nodes")

    def issue(self, name, *, address=None, password=None):
        """The paths of a certificate and its key, which is encrypted if there is a password."""
        options = ["-CA", self.certificate, "-CAkey", self._key, "-addext", "basicConstraints=CA:FALSE"]
        options += ["-addext", f"subjectAltName=IP:{address}"] if address else []
        options += ["-passout", "stdin"] if password else ["-nodes"]
        return self._make(name, *options, password=password)

    def _make(self, name, *options, password=None):
        certificate, key = self._folder / f"{name}.pem", self._folder / f"{name}.key"
        request = ["openssl", "req", "-x509", *_NEW_KEY, "-days", "2", "-subj", f"/CN={name}", *options]
        files = ["-out", certificate, "-keyout", key]
        subprocess.run([*request, *files], input=password or "", text=True, capture_output=True, check=True)
        return certificate, key
