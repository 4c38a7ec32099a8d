import subprocess

from tests.support.tools import program


def for_localhost(folder):
    """The files of a self-signed certificate and of its key."""
    certificate, key = folder / "own.pem", folder / "key"
    subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost"]
    new_key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", key]
    command = [program("openssl"), "req", "-x509", *new_key, *subject, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key
