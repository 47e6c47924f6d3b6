"""Throw-away certificates for TLS and OPC UA on loopback."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

_PEM = serialization.Encoding.PEM


class Pair(NamedTuple):
    certificate: str
    private_key: str

    def load(self):
        key = serialization.load_pem_private_key(Path(self.private_key).read_bytes(), None)
        return x509.load_pem_x509_certificate(Path(self.certificate).read_bytes()), key


def make_certificate(folder, name, *, issuer=None, days=30, authority=False, address="127.0.0.1"):
    """PEM files for `address` and the application urn:test:NAME, self-signed unless there is an `issuer`."""
    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    signer, signing_key = issuer.load() if issuer else (None, key)
    names = [x509.UniformResourceIdentifier(f"urn:test:{name}"), x509.IPAddress(ip_address(address))]
    uses = [x509.ExtendedKeyUsageOID.SERVER_AUTH, x509.ExtendedKeyUsageOID.CLIENT_AUTH]
    builder = (
        x509.CertificateBuilder(signer.subject if signer else subject, subject, key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=60))
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.BasicConstraints(not issuer, None), True)
        .add_extension(
            x509.KeyUsage(True, True, True, True, False, not issuer, not issuer, False, False), True
        )
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signing_key.public_key()), False)
    )
    if not authority:
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
        builder = builder.add_extension(x509.ExtendedKeyUsage(uses), False)
    Path(folder).mkdir(parents=True, exist_ok=True)
    pair = Pair(str(Path(folder, f"{name}.pem")), str(Path(folder, f"{name}-key.pem")))
    Path(pair.certificate).write_bytes(builder.sign(signing_key, hashes.SHA256()).public_bytes(_PEM))
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    Path(pair.private_key).write_bytes(key.private_bytes(_PEM, *plain))
    return pair
