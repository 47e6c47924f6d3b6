"""The twin's own OPC UA certificate, and the list of those that it trusts."""

import socket
from contextlib import suppress
from datetime import UTC, datetime
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.x509.oid import ExtendedKeyUsageOID
from platformdirs import user_data_path

from adapters.live.access import key_error, read_file
from twin.files.replacing import replacing
from twin.scenario.base import KeyPath
from twin.scenario.connections import Identity
from twin.scenario.model import Scenario

APPLICATION_URI = "urn:prvtwin:application"
_VALID_DAYS = 3650
_MOST_REJECTED = 100
_DER = serialization.Encoding.DER


class Credentials(NamedTuple):
    """A certificate and its key."""

    file: Path  # of the certificate, for the other side to trust
    certificate: x509.Certificate
    key: RSAPrivateKey

    @property
    def uri(self) -> str:
        """The application URI, which a peer compares with the one in the certificate."""
        try:
            names = self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        except x509.ExtensionNotFound:
            return APPLICATION_URI
        return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), APPLICATION_URI)


def parse_certificates(content: bytes) -> list[x509.Certificate]:
    """The certificates in a PEM or DER file. Raises ValueError if there is none."""
    if b"-----BEGIN" in content:
        return x509.load_pem_x509_certificates(content)
    return [x509.load_der_x509_certificate(content)]


def read_certificate(scenario: Scenario, path: KeyPath, file: str) -> x509.Certificate:
    content = read_file(scenario, path, file)
    try:
        return parse_certificates(content)[0]
    except ValueError:
        raise key_error(scenario, path, f"{file} is not a certificate", "Give a PEM or DER file.") from None


def own_credentials(scenario: Scenario, path: KeyPath, keys: Identity) -> Credentials:
    """Those of the section at `path`; if it has none, this user's, which are made on first use."""
    file, key_file = keys.certificate, keys.private_key
    if not (file and key_file):
        try:
            file, key_file = map(str, _made_once(user_data_path("prvtwin", appauthor=False)))
        except OSError as error:
            cause = f"cannot keep a certificate at {error.filename} ({error.strerror})"
            raise key_error(scenario, path, cause, "Give `certificate` and `private_key`.") from None
    certificate = read_certificate(scenario, (*path, "certificate"), file)
    content = read_file(scenario, (*path, "private_key"), key_file)
    load = (
        serialization.load_pem_private_key if b"-----BEGIN" in content else serialization.load_der_private_key
    )
    try:
        key = load(content, None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, RSAPrivateKey) or key.public_key() != certificate.public_key():
        cause = f"{key_file} is not the key of {file}"
        raise key_error(scenario, (*path, "private_key"), cause, "Give its RSA key, not encrypted.")
    return Credentials(scenario.origin.locate(file), certificate, key)


def _made_once(folder: Path) -> tuple[Path, Path]:
    file, key_file = folder / "opcua-certificate.der", folder / "opcua-key.pem"
    if not (file.exists() and key_file.exists()):
        key = cert_gen.generate_private_key()
        names = [
            x509.UniformResourceIdentifier(APPLICATION_URI),
            x509.DNSName(socket.gethostname().encode("idna").decode()),
            x509.DNSName("localhost"),
            x509.IPAddress(ip_address("127.0.0.1")),
        ]
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        made = cert_gen.generate_self_signed_app_certificate(key, "prvtwin", {}, names, uses, _VALID_DAYS)
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(file) as public, replacing(key_file, private=True) as secret:
            secret.write(cert_gen.dump_private_key_as_pem(key))
            public.write(made.public_bytes(_DER))
    return file, key_file


def why_untrusted(certificate: x509.Certificate, folder: Path) -> str:
    """Why a client's certificate is refused; "" if it is in `folder`, or issued by an authority there.

    The folder is read each time, so that adding or removing a certificate needs no restart.
    """
    if not _in_date(certificate):
        return "has expired or is not valid yet"
    trusted: list[x509.Certificate] = []
    for file in folder.glob("*"):
        try:
            content = file.read_bytes()
            if file.suffix.lower() != ".crl":
                trusted += parse_certificates(content)
            elif _revokes(content, certificate):
                return f"is revoked by {file.name}"
        except (OSError, ValueError):
            if file.suffix.lower() == ".crl":
                return f"may be revoked: {file.name} cannot be read"
    if certificate in trusted or any(_issued(certificate, authority) for authority in trusted):
        return ""
    return f"is not in {folder}"


def keep_rejected(certificate: x509.Certificate, folder: Path) -> None:
    """Put a refused certificate in `folder`/rejected. Moving it up one folder trusts it."""
    rejected = folder / "rejected"
    with suppress(OSError):
        rejected.mkdir(exist_ok=True)
        if len(list(rejected.iterdir())) < _MOST_REJECTED:
            thumbprint = certificate.fingerprint(hashes.SHA1()).hex()  # as OPC UA tools show it
            (rejected / f"{thumbprint}.der").write_bytes(certificate.public_bytes(_DER))


def _in_date(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _revokes(content: bytes, certificate: x509.Certificate) -> bool:
    crl = (x509.load_pem_x509_crl if b"-----BEGIN" in content else x509.load_der_x509_crl)(content)
    entry = crl.get_revoked_certificate_by_serial_number(certificate.serial_number)
    return crl.issuer == certificate.issuer and entry is not None


def _issued(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    """An application's own certificate often calls itself a CA; trusting it must not trust what it signs."""
    try:
        certificate.verify_directly_issued_by(authority)
        extensions = authority.extensions
        signs = extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        return False
    names = [name for e in extensions if isinstance(e.value, x509.SubjectAlternativeName) for name in e.value]
    is_application = any(isinstance(name, x509.UniformResourceIdentifier) for name in names)
    return signs and not is_application and _in_date(authority)
