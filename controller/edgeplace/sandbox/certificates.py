"""Makes the keys and certificates of one sandbox."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from edgeplace.sandbox.folder import write_private
from edgeplace.sandbox.ports import LOOPBACK

ADDRESSES = (LOOPBACK,)


def write_certificates(state: Path) -> None:
    cluster = _Authority(state, "ca")
    cluster.issue("apiserver", "CN=kube-apiserver")
    cluster.issue("admin", "CN=admin,O=system:masters")
    cluster.issue("controller-manager", "CN=system:kube-controller-manager")
    cluster.issue("default-scheduler", "CN=system:kube-scheduler")
    # etcd admits whoever its authority signed, so it has its own.
    etcd = _Authority(state, "etcd-ca")
    etcd.issue("etcd", "CN=etcd")
    etcd.issue("etcd-client", "CN=kube-apiserver")
    _write_key(state / "service-accounts.key")


class _Authority:
    def __init__(self, state: Path, name: str) -> None:
        self._state = state
        self._key = ec.generate_private_key(ec.SECP256R1())
        self._name = x509.Name.from_rfc4514_string(f"CN=edgeplace-sandbox-{name}")
        signing_only = x509.KeyUsage(
            digital_signature=False,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            key_cert_sign=True,
            crl_sign=True,
            encipher_only=False,
            decipher_only=False,
        )
        self._sign(
            name,
            self._draft(self._name, self._key.public_key())
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(signing_only, critical=True),
        )

    def issue(self, name: str, subject: str) -> None:
        key = _write_key(self._state / f"{name}.key")
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        addresses = [x509.IPAddress(ip_address(each)) for each in ADDRESSES]
        self._sign(
            name,
            self._draft(x509.Name.from_rfc4514_string(subject), key.public_key())
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(x509.SubjectAlternativeName(addresses), critical=False),
        )

    def _draft(self, subject: x509.Name, key: ec.EllipticCurvePublicKey) -> x509.CertificateBuilder:
        now = datetime.now(UTC)
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return (
            x509.CertificateBuilder()
            .subject_name(subject)
            .issuer_name(self._name)
            .public_key(key)
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - timedelta(hours=1))
            .not_valid_after(now + timedelta(days=365))
            # Python 3.13 refuses a chain without key identifiers.
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
            .add_extension(issuer, critical=False)
        )

    def _sign(self, name: str, draft: x509.CertificateBuilder) -> None:
        pem = draft.sign(self._key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
        write_private(self._state / f"{name}.crt", pem.decode())


def _write_key(path: Path) -> ec.EllipticCurvePrivateKey:
    key = ec.generate_private_key(ec.SECP256R1())
    pem = key.private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )
    write_private(path, pem.decode())
    return key
